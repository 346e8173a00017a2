"""The Poisson likelihood f(z) = r · (z + b) - y · log(z + b), for counts y and response r."""

from typing import Any

import numpy as np

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import inline, kernel, row_of


@inline
def _root(d: float, t: float) -> Any:
    """The positive root of u² - d·u - t, in the form that does not cancel when d < 0."""
    far = (abs(d) + np.sqrt(d * d + np.float32(4) * t)) * np.float32(0.5)
    return far if d >= 0 else t / max(far, np.float32(1e-30))


@kernel
def _prox(
    z: Array, y: Array, r: Array, b: Array, beta: float, out: Array, start: int, stop: int
) -> None:
    for row in range(max(start, 0), stop):
        response, level = r[row_of(r, row)], b[row_of(b, row)]
        for i in range(z.shape[1]):
            out[row, i] = (
                _root(z[row, i] + level[i] - beta * response[i], beta * y[row, i]) - level[i]
            )


def prox(z: Array, counts: Array, response: Array, background: Array, beta: float) -> Array:
    """(d + sqrt(d² + 4βy)) / 2 - b, with d = z + b - βr."""
    out, scale = np.empty_like(z), z.dtype.type(beta)
    threads.over_rows(
        lambda *rows: _prox(z, counts, response, background, scale, out, *rows), z.shape
    )
    return out


@kernel
def ascend(
    z: Array,
    y: Array,
    r: Array,
    b: Array,
    dual: Array,
    rho: Array,
    relax: float,
    ratios: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float]:
    """`Penalty.ascend` for f, where q̃ = r - u and u² - (r - q - ρ(z + b))·u = ρy.

    Leaves η / y in `ratios` (1 where y = 0), with η the predicted counts. Returns Σ (η - y), the
    primal residual Σ ((q̃ - q) / ρ)², and Σ q².
    """
    excess = gap = size = 0.0
    one = np.float32(1)
    for row in range(max(start, 0), stop):
        response, level, steps = r[row_of(r, row)], b[row_of(b, row)], rho[row_of(rho, row)]
        values, counts, duals, out = z[row], y[row], dual[row], ratios[row]
        row_excess = row_gap = row_size = relax - relax
        for i in range(values.size):
            q, count, step, w = duals[i], counts[i], steps[i], response[i]
            rate = values[i] + level[i]
            move = w - _root(w - q - step * rate, step * count) - q
            miss = move / step
            # Before convergence the rate can be negative; the split variable never is.
            model = w * (rate if rate > 0 else abs(rate - miss))
            values[i] = q + move + move
            duals[i] = q + relax * move
            out[i] = max(model / count, np.float32(1e-30)) if count > 0 else one
            row_excess += model - count
            row_gap += miss * miss
            row_size += q * q
        excess += row_excess
        gap += row_gap
        size += row_size
    return excess, gap, size
