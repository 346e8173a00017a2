"""ψ(a) = |a| + a² / 2."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox.penalty import Penalty


class ElasticNet(Penalty):
    def value(self, size: Array) -> Array:
        return size + size * size / 2

    def shrink(self, size: Array, threshold: Array | float) -> Array:
        return np.maximum(size - threshold, 0) / (1 + threshold)
