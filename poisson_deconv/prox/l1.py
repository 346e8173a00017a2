"""ψ(a) = |a|."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox.penalty import Penalty


class L1(Penalty):
    def value(self, size: Array) -> Array:
        return size

    def shrink(self, size: Array, threshold: Array | float) -> Array:
        return np.maximum(size - threshold, 0)
