"""The light that fitted stars put into a frame, and how well it is known."""

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.stars.shifts import Pattern, tap_count
from poisson_deconv.stars.stamps import blurred, radii_above
from poisson_deconv.stars.table import Stars

_LEAST_ERROR = 2e-4  # of each pixel of a star's image; single precision holds little more
_WORST_ERROR = 0.15
_NEGLIGIBLE = 0.3  # photons a pixel, in which any error is far below their own noise


def _exposed(blur: Blur, stars: Stars) -> Stars:
    return stars._replace(fluxes=stars.fluxes * blur.exposure_at(stars.places))


def starlight(blur: Blur, stars: Stars) -> Array:
    """The light that the stars put on the detector's pixels.

    It is in double precision, since a star can outshine the sky by 10⁹.
    """
    return np.maximum(near_light(blur, stars, 0, 0), 0)


def near_light(blur: Blur, stars: Stars, floor: float, radius: int) -> Array:
    """The same light, but it may leave out wings that are below `floor` and beyond `radius`."""
    if not stars.size:
        return np.zeros(blur.grid.cells)
    radii = np.maximum(radii_above(blur, stars.fluxes, floor), radius)
    return blurred(blur, [Pattern.of(_exposed(blur, stars), tap_count(blur))], radii)


def starlight_variance(blur: Blur, stars: Stars, light: Array, shape_share: float = 0) -> Array:
    """The square of the error in `light`, which matters only beside the brightest stars.

    The error of shifting the PSF is taken as its difference from a shift with other taps. A star
    whose second moments differ from the PSF's has higher moments that differ too; they are taken
    to be `shape_share` of that difference. The rest of a wrong PSF's error is like speckle, whose
    variance is in proportion to the light.
    """
    if not stars.size:
        return np.zeros(blur.grid.cells)
    stars, count = _exposed(blur, stars), tap_count(blur)
    radii = radii_above(blur, stars.fluxes, _NEGLIGIBLE)
    stars, radii = stars.rows(radii > 0), radii[radii > 0]
    rough = stars._replace(fluxes=-stars.fluxes, shapes=(1 - shape_share) * stars.shapes)
    patterns = Pattern.of(stars, count), Pattern.of(rough, 8 if count > 8 else count + 2)
    variance = blurred(blur, patterns, radii) ** 2
    if stars.misfits.any():
        scaled = Stars.at(stars.places, stars.fluxes * stars.misfits)
        speckle = blurred(blur, [Pattern.of(scaled, 2)], radii_above(blur, scaled.fluxes, 1e-3))
        variance += np.clip(speckle, 0, (_WORST_ERROR * light) ** 2)
    variance = smoothed(variance, 1) + (_LEAST_ERROR * light) ** 2
    return variance * (variance > 1e-12)  # it joins the counts, by which the solver divides
