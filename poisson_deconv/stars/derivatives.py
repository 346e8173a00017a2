"""How a star's image changes with each of its parameters, which the fit needs at every step."""

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import index, kernel
from poisson_deconv.stars.shifts import tap_count, taps
from poisson_deconv.stars.stamps import add_scaled
from poisson_deconv.stars.table import Stars

# For each derivative, the row of `taps` that is applied down the columns and across them.
_DOWN, _ACROSS = (0, 1, 0, 2, 0, 1), (0, 0, 1, 0, 2, 1)


def derivatives(blur: Blur, stars: Stars, corners: Array, side: int) -> Array:
    """The derivatives of each star's image, in a square of detector pixels from its corner.

    The shape is (stars, 6, side²). They are in the flux, and then, for a unit flux, in the two
    coordinates and in the three second moments.
    """
    n, count = blur.grid.upsample, tap_count(blur)
    span = side * n + count + 1
    offsets, filters = [], np.zeros((2, stars.size, 3, count + n + 1))
    for positions, corner, binned in zip(stars.places.T, corners.T, filters, strict=True):
        first, rows = taps(positions, count)
        offsets.append((corner * n - first - count - 1)[:, None] + np.arange(span))
        for fine in range(n):  # a detector pixel adds up this many of the sky's
            binned[:, :, fine : fine + count + 2] += rows[:, :, ::-1]
    psfs, images = blur.psfs_at(stars.places, *offsets), np.empty((stars.size, 6, side**2))
    _filter(psfs.astype(float), *filters, n, side, images, np.zeros((4, (side + 1) * span)))
    images[:, 0] += (stars.shapes[:, None] @ images[:, 3:])[:, 0]
    images *= blur.exposure_at(stars.places)[:, None, None]
    return images


@kernel
def _filter(
    psfs: Array, down: Array, across: Array, step: int, side: int, out: Array, work: Array
) -> None:
    """Filter each PSF and keep every `step`th pixel. Images are held flat, so loops are long."""
    span, length, line = psfs.shape[2], side * psfs.shape[2], work[3]
    for star in range(len(psfs)):
        for row in range(3):
            work[row, :length] = 0
            for y in range(side):
                for tap in range(down.shape[2]):
                    source = psfs[star, y * step + tap]
                    add_scaled(work[row, y * span :], source, down[star, row, tap], span)
        for k in range(6):
            line[:length] = 0
            for tap in range(across.shape[2]):
                add_scaled(line, work[_DOWN[k], tap:], across[star, _ACROSS[k], tap], length)
            for y in range(side):
                for x in range(side):
                    out[star, k, index(y * side + x)] = line[index(y * span + x * step)]
