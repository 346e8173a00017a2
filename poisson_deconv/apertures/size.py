"""The half-light radius of a region's extended light."""

import numpy as np

from poisson_deconv.apertures.patch import Patch
from poisson_deconv.apertures.sums import Sums
from poisson_deconv.apertures.surroundings import Surroundings
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.images import drawn

_DETECTED = 2.0  # standard deviations of the extended light, below which it has no size


def half_light_radius(
    patch: Patch, sums: Sums, error: float, around: Surroundings | None
) -> tuple[float, float]:
    """In the input's pixels, with its error, for light that is less the plane `around` it if any.

    That light's flux has this `error`. With the light F(r) within r of the centre, the radius's
    error is that of  F(r) - F / 2  over F′(r).
    """
    light = patch.inside * (sums.extended - (around.plane_of(sums.extended) if around else 0))
    if light.sum() < _DETECTED * error:
        return np.nan, np.nan
    points, pixels = (
        drawn(patch.stars.rows(patch.within).points(), 2, light.shape),
        np.indices(light.shape),
    )
    centre = np.average(pixels, (1, 2), patch.inside)
    for _ in range(4):
        distances = np.hypot(*(pixels - centre[:, None, None]))
        radius, slope = _half(light, distances, distances[patch.inside > 0].max() + 1)
        core = (light.clip(0) + points) * _within(distances, radius + 1)
        centre = np.average(pixels, (1, 2), core) if core.any() else centre
    weights = patch.inside * (_within(distances, radius) - 0.5)
    miss = sums.of(weights - around.weights(weights) if around else weights, 0.0 * patch.within)
    n = patch.dataset.grid.upsample
    return radius / n, miss.error / slope / n


def _within(distances: Array, radius: float) -> Array:
    return np.clip(radius - distances + 0.5, 0, 1)


def _half(light: Array, distances: Array, reach: float) -> tuple[float, float]:
    """The first radius that holds half of the light, and the light per unit of radius near it."""
    radii = np.linspace(0, reach, 60)
    curve = np.maximum.accumulate([np.sum(light * _within(distances, r)) for r in radii])
    low, radius, high = np.interp(np.array([0.35, 0.5, 0.65]) * light.sum(), curve, radii)
    return float(radius), float(0.3 * light.sum() / max(high - low, 1e-3))
