"""The chance that a source is a point, from its measured size and from what its neighbours are."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.groups import Limits
from poisson_deconv.stars.measures import Measures

_TAILS = 4.0  # the degrees of freedom of Student's law for a size's error
_PRIOR = 3.0, 1.0  # the points and the resolved sources that every frame is taken to have
_CUSP = 3.0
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

    def rows(self, chosen: Array) -> "Sizes":
        return Sizes(self.values[chosen], self.errors[chosen])


def point_odds(sizes: Sizes, tolerance: float, limits: Limits, hosts: Array) -> tuple[Array, Array]:
    """The chance that each is a point, and its size if it is not.

    A point has t = 0 within the PSF's `tolerance`, and the t of any other source is uniform in its
    logarithm. The share of points is fitted to all the sources. It is less for one that lies on a
    peak of the extended light, which has `hosts` times its flux, since it may be that peak's cusp.
    """
    # No source is narrower than a point, so those that seem so show how far the errors are true.
    narrow = -np.minimum(sizes.values / np.hypot(sizes.errors, tolerance), 0)
    scatter = max(np.median(np.r_[narrow[narrow > 0], [0.67] * 5]) / 0.67, 1)
    errors = scatter * np.hypot(sizes.errors, tolerance)[:, None]
    steps = np.r_[0, np.geomspace(limits.narrowest, limits.widest / 2, _STEPS)]
    spreads = np.hypot(errors, 0.35 * steps)
    squares = ((sizes.values[:, None] - steps) / spreads) ** 2
    likelihoods = (1 + squares / _TAILS) ** (-(_TAILS + 1) / 2) / spreads + 1e-300
    resolved = likelihoods[:, 1:].mean(axis=1)
    ratios, chances = likelihoods[:, 0] / resolved / (1 + _CUSP * hosts), np.ones(len(hosts))
    for _ in range(20):
        odds = ratios * (chances.sum() + _PRIOR[0]) / (np.sum(1 - chances) + _PRIOR[1])
        chances = odds / (1 + odds)
    return chances, likelihoods[:, 1:] @ steps[1:] / (_STEPS * resolved)
