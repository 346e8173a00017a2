"""The light that fitted stars put into a frame, and how well it is known."""

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.stars.shifts import drawn, tap_count
from poisson_deconv.stars.table import Stars

_LEAST_ERROR = 2e-4  # of each pixel of a star's image; single precision holds little more
_WORST_ERROR = 0.15


def _exposed(blur: Blur, stars: Stars) -> Stars:
    return stars._replace(fluxes=stars.fluxes * blur.exposure_at(stars.places))


def starlight(blur: Blur, stars: Stars) -> Array:
    """On the detector's pixels, in double precision: a star can outshine the sky by 10⁹."""
    if not stars.size:
        return np.zeros(blur.grid.cells)
    image = drawn(_exposed(blur, stars), blur.grid.shape, tap_count(blur))
    return np.maximum(blur.spread(image), 0)


def starlight_variance(blur: Blur, stars: Stars, light: Array, shape_share: float = 0) -> Array:
    """The square of the error in `light`, which matters only beside the brightest stars.

    The error of shifting the PSF is taken as its difference from a shift with other taps. A star
    whose second moments differ from the PSF's has higher moments that differ too; they are taken
    to be `shape_share` of that difference. The rest of a wrong PSF's error is like speckle, whose
    variance is in proportion to the light.
    """
    if not stars.size:
        return np.zeros(blur.grid.cells)
    stars, shape, count = _exposed(blur, stars), blur.grid.shape, tap_count(blur)
    rough = stars._replace(shapes=(1 - shape_share) * stars.shapes)
    difference = drawn(stars, shape, count) - drawn(rough, shape, 8 if count > 8 else count + 2)
    variance = blur.spread(difference) ** 2
    if stars.misfits.any():
        scaled = drawn(Stars.at(stars.places, stars.fluxes * stars.misfits), shape, 2)
        variance += np.clip(blur.spread(scaled), 0, (_WORST_ERROR * light) ** 2)
    return smoothed(variance, 1) + (_LEAST_ERROR * light) ** 2
