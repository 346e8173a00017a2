"""The blur of some stars, added up star by star where that is quicker than an FFT of the frame."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import index, inline, kernel
from poisson_deconv.stars.shifts import Pattern, drawn

_FFT_COST = 50  # of one transform for each pixel, in multiplications of the kernel below


def radii_above(blur: Blur, fluxes: Array, floor: float) -> Array:
    """How far each star's light stays above `floor`, in the sky's pixels."""
    return np.searchsorted(-blur.envelope, -floor / (np.abs(fluxes) + 1e-30), "right")


def blurred(blur: Blur, patterns: Sequence[Pattern], radii: Array) -> Array:
    """The sum of the patterns under the PSF. Light beyond a star's radius may be left out."""
    kernels, shape = blur.kernels, blur.grid.shape
    radii = np.minimum(radii, max(kernels.shape[1:]) // 2)
    cost = sum(np.sum((2.0 * radii + p.size) ** 2) * (len(kernels) + 6 * p.size) for p in patterns)
    if cost > _FFT_COST * (len(kernels) + 1) * shape[0] * shape[1]:
        return blur.spread(np.sum([drawn(pattern, shape) for pattern in patterns], axis=0))
    image = np.zeros(shape)
    for pattern in patterns:
        side = 2 * (int(radii.max(initial=0)) + pattern.size)
        blends = blur.blends(pattern.corners + pattern.size // 2)
        _add(image, kernels, blends, radii, *pattern, np.empty((3, side * side)))
    return blur.grid.binned(image)


@inline
def add_scaled(total: Array, values: Array, weight: float, count: int) -> None:
    if weight != 0:
        for i in range(count):
            total[i] += weight * values[i]


@kernel
def _add(
    image: Array,
    kernels: Array,
    blends: Array,
    radii: Array,
    corners: Array,
    down: Array,
    across: Array,
    work: Array,
) -> None:
    """A stamp is held flat, with a row's length between its rows, so that every loop is long."""
    psf, lines, stamp, size = work[0], work[1], work[2], down.shape[2]
    for star in range(len(radii)):
        up, left = min(radii[star], kernels.shape[1] // 2), min(radii[star], kernels.shape[2] // 2)
        top, first = kernels.shape[1] // 2 - up, kernels.shape[2] // 2 - left
        rows, columns = 2 * up + size, 2 * left + size
        length = (2 * up + 1) * columns
        psf[: length + size] = 0
        stamp[: rows * columns] = 0
        for k in range(len(kernels)):
            for y in range(2 * up + 1):
                source = kernels[k, top + y, first:]
                add_scaled(psf[size + y * columns :], source, blends[star, k], 2 * left + 1)
        for term in range(down.shape[1]):
            lines[:length] = 0
            for tap in range(size):
                add_scaled(lines, psf[size - tap :], across[star, term, tap], length)
            for tap in range(size):
                add_scaled(stamp[tap * columns :], lines, down[star, term, tap], length)
        for y in range(rows):
            target = image[(corners[star, 0] - up + y) % image.shape[0]]
            column = (corners[star, 1] - left) % image.shape[1]
            for x in range(columns):
                target[index(column)] += stamp[y * columns + x]
                column = column + 1 if column + 1 < image.shape[1] else 0
