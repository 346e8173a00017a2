"""The Poisson likelihood f(z) = r · (z + b) - y · log(z + b), for counts y and response r."""

from typing import Any

import numpy as np

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import inline, kernel, row_of


@inline
def positive_root(d: float, t: float) -> Any:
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
                positive_root(z[row, i] + level[i] - beta * response[i], beta * y[row, i])
                - level[i]
            )


def prox(z: Array, counts: Array, response: Array, background: Array, beta: float) -> Array:
    """The prox of βf, which is (d + sqrt(d² + 4βy)) / 2 - b with d = z + b - βr."""
    out, scale = np.empty_like(z), z.dtype.type(beta)
    threads.over_rows(
        lambda *rows: _prox(z, counts, response, background, scale, out, *rows), z.shape
    )
    return out
