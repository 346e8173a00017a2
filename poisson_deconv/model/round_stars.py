"""Stars as round Gaussians, drawn at their fitted places."""

import numpy as np
from scipy.special import ndtr

from poisson_deconv.numerics.arrays import Array

# As a drawn star moves across a pixel, its width 1 / Σ p² along that axis changes by 6% at a FWHM
# of 1.5 pixels, 2% at 1.7 and 1% at 1.8. The two axes change apart, so that is its elongation too.
SHARPEST_ROUND = 1.8


def steps_of(width: float, shape: tuple[int, ...]) -> Array:
    """The whole pixels, from a star's nearest, that its light reaches."""
    reach = int(min(2.5 * width + 2, max(shape)))
    return np.arange(-reach, reach + 1)


def profile(distances: Array, width: float) -> Array:
    """The light in each pixel. The pixel's own variance of 1/12 counts towards the FWHM."""
    sigma = np.sqrt(max((width / 2.3548) ** 2 - 1 / 12, 1e-4))
    values = ndtr((distances + 0.5) / sigma) - ndtr((distances - 0.5) / sigma)
    return values / values.sum()


def round_stars(places: Array, fluxes: Array, shape: tuple[int, ...], width: float) -> Array:
    """An image that wraps round, of stars at these (row, column) places."""
    image, steps = np.zeros(shape), steps_of(width, shape)
    for (y, x), flux in zip(places.tolist(), fluxes.tolist(), strict=True):
        down, across = round(y) + steps, round(x) + steps
        light = flux * np.outer(profile(down - y, width), profile(across - x, width))
        np.add.at(image, np.ix_(down % shape[0], across % shape[1]), light)
    return image
