"""The chance that a source is a point, from its measured size and from what its neighbours are."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.groups import Limits
from poisson_deconv.stars.measures import Measures

_TAILS = 4.0  # the degrees of freedom of Student's law for a size's error
_PRIOR = 3.0, 1.0  # the points and the resolved sources that every frame is taken to have
_CUSP, _ROUNDS = 3.0, 30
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
    hosts: the flux of the peak of extended light on which it lies.
    sizes: those from before the guide took in their wings, which are the better ones; or NaN.
    others: the odds of the frame's other sources.
    """

    real: Array | float = 1.0
    hosts: Array | float = 0.0
    sizes: Sizes = Sizes(np.full(1, np.nan), np.full(1, np.nan))
    others: Array = np.zeros(0)


def point_odds(
    own: Sizes, fluxes: Array, doubts: Doubts, tolerance: float, limits: Limits
) -> tuple[Array, Array]:
    """The chance that each is a point, and its size if it is not.

    A point has t = 0 within the PSF's `tolerance`. The shares of the sources that are points, and
    that have each of a few sizes, are fitted to them all by expectation-maximisation. A source that
    lies on a peak of the extended light may be that peak's cusp.
    """
    sizes = Sizes(*np.where(np.isnan(doubts.sizes.values), own, doubts.sizes))
    # No source is narrower than a point, so those that seem so show how far the errors are true.
    narrow = -np.minimum(sizes.values / np.hypot(sizes.errors, tolerance), 0)
    scatter = max(np.median(np.r_[narrow[narrow > 0], [0.67] * 5]) / 0.67, 1)
    errors = scatter * np.hypot(sizes.errors, tolerance)[:, None]
    steps = np.r_[0, np.geomspace(limits.narrowest, limits.widest / 2, _STEPS)]
    spreads = np.hypot(errors, 0.35 * steps)
    squares = ((sizes.values[:, None] - steps) / spreads) ** 2
    likelihoods = (1 + squares / _TAILS) ** (-(_TAILS + 1) / 2) / spreads + 1e-300
    likelihoods[:, 0] /= 1 + _CUSP * doubts.hosts / fluxes
    points, rest = _PRIOR[0] + doubts.others.sum(), _PRIOR[1] + np.sum(1 - doubts.others)
    shares = usual = np.r_[points, np.full(_STEPS, rest / _STEPS)]
    for _ in range(_ROUNDS):
        chances = likelihoods * shares / (likelihoods @ shares)[:, None]
        shares = usual + chances.sum(axis=0)
    resolved = likelihoods[:, 1:] * shares[1:]
    return chances[:, 0] * doubts.real, resolved @ steps[1:] / resolved.sum(axis=1)
