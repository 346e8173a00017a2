"""ψ(a) = |a|."""

import numpy as np

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import inline, kernel, row_of
from poisson_deconv.prox.penalty import Penalty


@inline
def ascend_one(
    coefficient: float, dual: float, weight: float, rho: float, relax: float
) -> tuple[float, float, float]:
    """`Penalty.ascend` on one number, where q̃ is a clip: the new q, 2q̃ - q and q̃ - q."""
    move = min(max(dual + rho * coefficient, -weight), weight) - dual
    return dual + relax * move, dual + move + move, move


@kernel
def _ascend(
    band: Array, dual: Array, weights: Array, rho: float, relax: float, start: int, stop: int
) -> tuple[float, float]:
    value = moved = 0.0
    for row in range(start, stop):
        c, q, w = band[row], dual[row], weights[row_of(weights, row)]
        row_value = row_moved = rho - rho
        for i in range(c.size):
            row_value += w[i] * abs(c[i])
            q[i], c[i], move = ascend_one(c[i], q[i], w[i], rho, relax)
            row_moved += move * move
        value += row_value
        moved += row_moved
    return value, moved


class L1(Penalty):
    def value(self, size: Array) -> Array:
        return size

    def shrink(self, size: Array, threshold: Array | float) -> Array:
        return np.maximum(size - threshold, 0)

    def ascend(
        self, band: Array, dual: Array, weights: Array, rho: float, relax: float
    ) -> tuple[float, float]:
        if np.iscomplexobj(band):
            return super().ascend(band, dual, weights, rho, relax)
        steps = band.dtype.type(rho), band.dtype.type(relax)
        value, moved = threads.summed(_ascend, band.shape, band, dual, weights, *steps)
        return value, moved
