"""EM with fast translation-invariant tree pruning (Willett and Nowak)."""

import numpy as np

from poisson_deconv.methods.rivals.base import Rival
from poisson_deconv.methods.rivals.multiplicative import Multiplicative
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Solver


def _four(values: Array, shift: int) -> Array:
    """The sum over a square's four children if `shift` < 0, or its four parents if `shift` > 0."""
    values = values + np.roll(values, shift, 0)
    return values + np.roll(values, shift, 1)


def pruned(counts: Array, depth: Array, penalty: float, levels: int) -> Array:
    """The rate x in counts ~ Poisson(depth · x): the best quadtree, averaged over all its shifts.

    A leaf with N counts and depth S has the rate N / S and scores N log(N / S) - penalty; the best
    tree has the highest total. Shifted trees share their squares, so each level is one image,
    indexed by the square's corner, and the average costs `levels` passes up and as many down.
    """
    counts, depth = counts.astype(np.float64), depth.astype(np.float64)

    def leaf() -> tuple[Array, Array]:
        rate = counts / depth
        return rate, counts * np.log(np.maximum(rate, 1e-300)) - penalty

    pixels, best = leaf()
    squares = []
    for level in range(levels):
        counts, depth, split = (_four(values, -(2**level)) for values in (counts, depth, best))
        rate, merged = leaf()
        squares.append((rate, merged >= split))
        best = np.maximum(merged, split)

    # Of the trees that hold a square: the share that reach it, and the others' rates there.
    reached, settled = np.ones_like(pixels), np.zeros_like(pixels)
    for level, (rate, is_leaf) in reversed(list(enumerate(squares))):
        ending = reached * is_leaf
        settled = _four(settled + ending * rate, 2**level) / 4
        reached = _four(reached - ending, 2**level) / 4
    return settled + reached * pixels


class PrunedEm(Multiplicative):
    """Expectation-maximisation, with the image pruned at every step.

    The first half of a step finds z = x · Aᵀ(y / (A x + background)), the counts that each pixel of
    the sky has sent. The second half replaces x by the pruned z.
    """

    def __init__(self, dataset: Dataset, penalty: float, levels: int) -> None:
        super().__init__(dataset)
        self._penalty = penalty
        self._levels = min(levels, int(np.log2(min(dataset.shape))))

    def advance(self) -> Array:
        sent = self.scaled(self.dataset.ratio(self.x), self.depth) * self.depth
        return pruned(sent, self.depth, self._penalty, self._levels).astype(self.x.dtype)


class Ftitpr(Rival):
    @classmethod
    def usual_gamma(cls, dataset: Dataset, settings: Settings) -> float:
        """A log-likelihood, so it has no unit."""
        return 0.5

    def solver(self, gamma: float) -> Solver:
        return PrunedEm(self.dataset, gamma, self.settings.levels)
