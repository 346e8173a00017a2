"""The dual step on the constraint that the image is not negative."""

import numpy as np

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import kernel, row_of
from poisson_deconv.solvers.admm.terms import RELAX, Ascent


class PositivityTerm:
    """The constraint, with its dual variable q. The step is q̃ = min(q + ρ (centre + x), 0)."""

    def __init__(self, centre: Array, shape: tuple[int, ...]) -> None:
        self._centre = centre
        self.dual = np.zeros(shape, centre.dtype)
        self.image_size = 0.0  # Σ (centre + x)², at the last step

    def ascend(self, x: Array, rho: float, gradient: Array) -> Ascent:
        """Moves q, and adds 2q̃ - q to `gradient`."""
        real = x.dtype.type
        arguments = x, self._centre, self.dual, real(rho), real(RELAX), gradient
        moved, self.image_size = threads.summed(_ascend, x.shape, *arguments)
        return Ascent(0.0, moved / rho**2)


@kernel
def _ascend(
    image: Array,
    centre: Array,
    dual: Array,
    rho: float,
    relax: float,
    gradient: Array,
    start: int,
    stop: int,
) -> tuple[float, float]:
    """Move the duals of these rows, and return Σ (q̃ - q)² and Σ (centre + x)²."""
    moved = image_size = 0.0
    zero = rho - rho
    for row in range(max(start, 0), stop):
        x, c, q, out = image[row], centre[row_of(centre, row)], dual[row], gradient[row]
        row_moved = row_size = zero
        for i in range(x.size):
            old, value = q[i], x[i] + c[i]
            move = min(old + rho * value, zero) - old
            new = old + relax * move
            # A released dual decays geometrically, and would end among the slow denormals.
            q[i] = new if abs(new) > np.float32(1e-25) else zero
            out[i] += old + move + move
            row_moved += move * move
            row_size += value * value
        moved += row_moved
        image_size += row_size
    return moved, image_size
