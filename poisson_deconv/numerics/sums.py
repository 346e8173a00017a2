"""Sums over images, accumulated in double precision. BLAS is avoided: its threads fight ours."""

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import kernel

_RUN = 1024  # numbers added in the working precision before they join the total


@kernel
def flat_dot(a: Array, b: Array) -> float:
    total = 0.0
    for start in range(0, a.size, _RUN):
        left, right = a[start : start + _RUN], b[start : start + _RUN]
        part = left[0] - left[0]
        for i in range(left.size):
            part += left[i] * right[i]
        total += part
    return total


def dot(a: Array, b: Array) -> float:
    if a.ndim != 2:
        return float(flat_dot(a.ravel(), b.ravel()))
    return sum(threads.over_rows(lambda i, j: flat_dot(a[i:j].ravel(), b[i:j].ravel()), a.shape))


def norm(values: Array) -> float:
    return float(dot(values, values) ** 0.5)
