"""What the solvers need of a penalty ψ."""

from abc import ABC, abstractmethod

import numpy as np

from poisson_deconv.numerics.arrays import Array


class Penalty(ABC):
    """A convex, even ψ with ψ(0) = 0 and ψ'(0+) = 1; complex coefficients count by modulus."""

    @abstractmethod
    def value(self, size: Array) -> Array:
        """ψ(size), for size ≥ 0."""

    @abstractmethod
    def shrink(self, size: Array, threshold: Array | float) -> Array:
        """The a ≥ 0 with a + threshold · ψ'(a) = size, or 0 where size ≤ threshold."""

    def prox(self, coefficients: Array, threshold: Array | float) -> Array:
        """Shrink each coefficient c to the a that minimises threshold · ψ(a) + |a - c|² / 2."""
        size = np.abs(coefficients)
        kept = self.shrink(size, threshold)
        return coefficients * np.divide(kept, size, out=kept, where=size > 0)

    def total(self, coefficients: Array, weights: Array | float) -> float:
        return float(np.sum(weights * self.value(np.abs(coefficients)), dtype=np.float64))
