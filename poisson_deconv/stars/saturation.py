"""A first guess at saturated stars, whose middles the residuals cannot show."""

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.images import starlights
from poisson_deconv.stars.table import Stars, nearest

_RIM = 2.0  # pixels
# At so many times its rim's radius, a star has the light that the rim foretells, within this factor
# or this share of the rim's own. A planet has less, and a galaxy more.
_FURTHER, _FACTOR, _SLACK = 1.6, 4.0, 0.005


def saturated_stars(dataset: Dataset) -> Stars:
    """A star at each place that lies deepest in saturation, as bright as its rim says."""
    full, n = dataset.saturated, dataset.grid.upsample
    if not full.any():
        return Stars.none()
    frames = [m.likelihood for m in dataset.measurements]
    light = np.sum([one.counts - one.weight * one.background for one in frames], axis=0)
    middles, radii = _middles(full, light / (np.max(light) or 1), dataset.width / n)
    stars = Stars.at((middles + 0.5) * n - 0.5, np.ones(len(middles)))
    pairs = zip(frames, starlights(dataset, stars), strict=True)
    unit = np.sum([one.weight * own for one, own in pairs], axis=0)
    seen = np.argwhere(ndimage.maximum_filter(full, 2 * round(2 * radii.max(initial=0) + _RIM) + 1))
    seen = seen[~full[*seen.T] & (unit[*seen.T] != 0)]
    owners = nearest(middles, seen, full.shape, np.inf, 1)[:, 0]
    for row, (middle, radius) in enumerate(zip(middles, radii, strict=True)):
        own = seen[owners == row]
        gaps = np.linalg.norm(own - middle, axis=1)
        stars.fluxes[row] = _flux(gaps - 1, radius, light[*own.T], unit[*own.T])
    return stars.rows(stars.fluxes > 0)


def _flux(gaps: Array, radius: float, light: Array, unit: Array) -> float:
    """From pixels at these `gaps` from the middle, and a `unit` star's light; 0 if no star's."""
    rim, outer = (np.abs(gaps - k * radius) < _RIM for k in (1, _FURTHER + _RIM / radius / 2))
    if not (rim.any() and outer.any()):
        return 0.0
    flux, sky = np.median(light[rim] / unit[rim]), np.quantile(light, 0.1)
    seen, foretold = (
        np.median(one[outer]) for one in (light - sky, flux * (unit - np.quantile(unit, 0.1)))
    )
    slack = _SLACK * np.median(light[rim])
    return float(flux) * (foretold / _FACTOR - slack < seen < _FACTOR * foretold + slack)


def _middles(full: Array, light: Array, width: float) -> tuple[Array, Array]:
    """The middles of the `full` areas, and their depths.

    Along a bleed trail the depth hardly changes, so the `light` round it, of at most 1, decides.
    """
    depths = ndimage.distance_transform_edt(full)
    heights = ndimage.gaussian_filter(np.where(full, 1 + depths, light), width / 2)
    is_top = full & (heights == ndimage.maximum_filter(heights, 2 * round(width) + 1))
    labels = ndimage.label(is_top, np.ones((3, 3)))[0][is_top]
    tops, cells = np.argwhere(is_top)[np.unique(labels, return_index=True)[1]], np.argwhere(full)
    if not len(tops):
        return np.zeros((0, 2)), np.zeros(0)
    owners, weights = nearest(tops, cells, full.shape, np.inf, 1)[:, 0], depths[full] ** 2
    weights *= np.linalg.norm(cells - tops[owners], axis=1) < depths[*tops.T][owners] + _RIM
    sums = np.transpose([np.bincount(owners, weights * axis) for axis in (1, *cells.T)])
    return sums[:, 1:] / sums[:, :1], depths[*tops.T]


def on_rims(dataset: Dataset, stars: Stars, places: Array) -> Array:
    """Which places are within a FWHM of saturation that is deep, or holds one of these stars."""
    full, grid = dataset.saturated, dataset.grid
    if not full.any():
        return np.zeros(len(places), bool)
    side = 2 * round(dataset.width / grid.upsample) + 1
    labels = ndimage.label(ndimage.maximum_filter(full, side))[0]
    taken = grid.refined(labels * full)[grid.nearest(stars.places)]
    taken = np.r_[taken, labels[ndimage.minimum_filter(full, side)]]
    return np.isin(grid.refined(labels)[grid.nearest(places)], taken[taken > 0])
