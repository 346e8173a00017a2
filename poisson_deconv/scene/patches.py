"""The parts of a frame to which its PSF is fitted, and the stars in them."""

import math

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array, Region, Shape, whole
from poisson_deconv.scene.moffat import ring_medians
from poisson_deconv.scene.moments import REACH
from poisson_deconv.scene.sources import PLAIN, Cutouts, Sources
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.search import ROUGH, search
from poisson_deconv.stars.table import Stars, separations

_MOSAIC_PIXELS, _FEWEST_CUTOUTS = 80_000, 40
_PATCH, _PATCHES = (256, 24.0), 2  # a patch's side is the larger of so many pixels and FWHM
_SEARCH_ROUNDS = 2
# Faint stars are missed more often beside bright ones, where they would then pass for a halo. So
# those under this many times the usual error, and in the fainter share, lose only their finest light.
_COMPLETE, _FAINT, _BROAD = 25.0, 0.75, 0.4
_WIDER = 0.05  # the share of the PSF's variance by which a bright star may exceed it
# A spike may outshine a bright star's mean wings by the first factor, and be listed as stars that
# are fainter than that star by the second.
_SPIKE, _OUTSHONE = 30.0, 100.0


def mosaic(cutouts: Cutouts, stars: Sources, width: float) -> tuple[Array, Array, Array]:
    """The first stars side by side on a level sky: the light, its variance, and their places."""
    radius = min(round(3 * width) + 3, REACH)
    side = 2 * radius + 1
    count = min(len(stars.ids), max(_MOSAIC_PIXELS // side**2, _FEWEST_CUTOUTS))
    stamps = cutouts.rows(stars.ids[:count]).within(radius).stamps
    stamps -= np.nanmedian(stamps, axis=(1, 2), keepdims=True)
    variances = stars.variances[:count, None, None] + np.nan_to_num(stamps).clip(0)
    columns = math.isqrt(count - 1) + 1

    def laid_out(images: Array, blank: float) -> Array:
        filled = np.pad(images, [(0, -count % columns), (0, 0), (0, 0)], constant_values=blank)
        return filled.reshape(-1, columns, side, side).swapaxes(1, 2).reshape(-1, columns * side)

    middles = np.column_stack(np.divmod(np.arange(count), columns)) * side + radius
    places = middles + stars.moments.centres[:count]
    return laid_out(stamps, 0.0), laid_out(variances, variances.max()), places


def patches_of(shape: Shape, cutouts: Cutouts, stars: Sources, width: float) -> list[Region]:
    """The whole of a small frame, or else the squares that hold the most starlight."""
    side = round(max(_PATCH[0], _PATCH[1] * width))
    if math.prod(shape) <= _PATCHES * side**2:
        return [whole(shape)]
    near = cutouts.within(min(round(2 * width), REACH)).stamps
    is_saturated = np.isnan(cutouts.within(1).stamps).any(axis=(1, 2))
    rows = np.union1d(stars.ids, np.flatnonzero(is_saturated))
    levels = np.nan_to_num(np.nanmedian(cutouts.stamps[rows], axis=(1, 2), keepdims=True))
    places, light = cutouts.places[rows], np.nansum(near[rows] - levels, axis=(1, 2)).clip(1)
    sides, regions = np.minimum(side, shape), list[Region]()
    corners = np.clip(places - sides // 2, 0, shape - sides)
    while len(regions) < _PATCHES and len(corners):
        offsets = places - corners[:, None]
        inner = np.all((offsets >= 4 * width) & (offsets < sides - 4 * width), axis=2)
        corner = corners[np.argmax(inner @ light)]
        down, across = map(slice, corner.tolist(), (corner + sides).tolist())
        regions.append((down, across))
        corners = corners[np.any(np.abs(corners - corner) >= sides, axis=1)]
    return regions


def stars_of(seen: Observation, first: Stars) -> tuple[Array, Array, Array, Array]:
    """A patch's light; its stars' places and fluxes; and the share of each that may be no point.

    The search starts from the `first` stars.
    """
    dataset = Dataset([seen], PLAIN)
    objective = Objective.of_known(dataset, first, rough=True)
    search(objective, _SEARCH_ROUNDS, Monitor())
    measures, stars = objective.refit(ROUGH), objective.stars
    scatter = np.sqrt(np.abs(measures.shape_errors[:, :2, :2].sum(axis=(1, 2))))
    widening = (measures.shapes[:, :2].sum(axis=1) - 2 * scatter) / 2 / objective.variance
    pixels = dataset.grid.nearest(stars.places)
    errors = np.hypot(
        objective.evidence.information[pixels] ** -0.5, objective.prior.spread[pixels]
    )
    kept = ~stars.knots & ~_may_be_spike(stars, seen.psf, dataset.shape)
    least = 0.0
    if kept.any():
        least = min(_COMPLETE * np.median(errors[kept]), np.quantile(stars.fluxes[kept], _FAINT))
    (faint,) = objective.light(stars.rows(kept & (stars.fluxes < least)))
    kept &= stars.fluxes >= least
    stars, doubts = stars.rows(kept), np.clip(widening[kept] - _WIDER, 0, 1)
    faint -= ndimage.gaussian_filter(faint, _BROAD * dataset.width, mode="wrap")
    (m,), gaps = dataset.measurements, np.subtract(dataset.shape, seen.shape) // 2
    fluxes = stars.fluxes * m.blur.exposure_at(stars.places) / np.max(seen.flat)
    light = seen.light - faint[m.place] / np.max(seen.flat)
    return light, (stars.places + gaps) % dataset.shape - gaps, fluxes, doubts


def _may_be_spike(stars: Stars, psf: Array, shape: Shape) -> Array:
    wings = ring_medians(psf[None])[0] / psf.max()
    bright = stars.rows(np.argsort(-stars.fluxes)[:20])
    gaps = np.linalg.norm(separations(stars.places[:, None], bright.places, shape), axis=2)
    glare = _SPIKE * np.interp(gaps, np.arange(len(wings)), wings, right=0)
    return np.any(stars.fluxes[:, None] < bright.fluxes * np.minimum(glare, 1 / _OUTSHONE), axis=1)
