"""The chance that a source is a point, from its measured size and from what its neighbours are."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.groups import Limits
from poisson_deconv.stars.measures import Measures

_TAILS = 4.0  # the degrees of freedom of Student's law for a size's error
_PRIOR = 3.0, 1.0  # the points and the resolved sources that every frame is taken to have
_ROUNDS = 30
_STEPS = 6  # sizes between the narrowest and the widest of a resolved source


class Sizes(NamedTuple):
    """The variance t by which each source is wider than a star, and its error."""

    values: Array
    errors: Array

    @classmethod
    def of(cls, measures: Measures, shared: Array) -> "Sizes":
        mean = np.array([0.5, 0.5, 0])
        variances = np.einsum("i,nij,j->n", mean, measures.shape_errors, mean)
        return cls((measures.shapes - shared) @ mean, np.sqrt(np.abs(variances)))


class Doubts(NamedTuple):
    """What else is known of some sources.

    real: the chance that each is a source at all.
    cusps: the factor by which the peak of extended light beneath it lowers its odds.
    sizes: those from before the guide took in their wings, which are the better ones; or NaN.
    others: the odds of the frame's other sources.
    """

    real: Array | float = 1.0
    cusps: Array | float = 1.0
    sizes: Sizes = Sizes(np.full(1, np.nan), np.full(1, np.nan))
    others: Array = np.zeros(0)


def point_odds(own: Sizes, doubts: Doubts, tolerance: float, limits: Limits) -> tuple[Array, Array]:
    """The chance that each is a point, and its size if it is not.

    Points have t = 0 within the PSF's `tolerance`, by an amount that they share and one of their
    own. That shared amount is fitted to all the sources by expectation-maximisation, and so are the
    shares of them that are points and that have each of a few sizes.
    """
    sizes = Sizes(*np.where(np.isnan(doubts.sizes.values), own, doubts.sizes))
    # No source is narrower than a point, so those that seem so show how far the errors are true.
    narrow = -np.minimum(sizes.values / np.hypot(sizes.errors, tolerance), 0)
    scatter = max(np.median(np.r_[narrow[narrow > 0], [0.67] * 5]) / 0.67, 1)
    errors = scatter * np.hypot(sizes.errors, tolerance)[:, None]
    steps = np.r_[0, np.geomspace(limits.narrowest, limits.widest / 2, _STEPS)]
    spreads, centres = np.hypot(errors, 0.35 * steps), steps.copy()
    points, rest = _PRIOR[0] + doubts.others.sum(), _PRIOR[1] + np.sum(1 - doubts.others)
    shares = usual = np.r_[points, np.full(_STEPS, rest / _STEPS)]
    for _ in range(_ROUNDS):
        squares = 1 + ((sizes.values[:, None] - centres) / spreads) ** 2 / _TAILS
        likelihoods = squares ** (-(_TAILS + 1) / 2) / spreads + 1e-300
        likelihoods[:, 0] /= doubts.cusps
        chances = likelihoods * shares / (likelihoods @ shares)[:, None]
        weights = chances[:, 0] / (squares * spreads**2)[:, 0]
        shared = weights @ sizes.values / (weights.sum() + tolerance**-2)
        centres[0] = np.clip(shared, -tolerance, tolerance)
        centres[1:], shares = steps[1:] + max(centres[0], 0), usual + chances.sum(axis=0)
    resolved = likelihoods[:, 1:] * shares[1:]
    return chances[:, 0] * doubts.real, resolved @ centres[1:] / resolved.sum(axis=1)
