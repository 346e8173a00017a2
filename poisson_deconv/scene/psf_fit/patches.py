"""The parts of a frame to which its PSF is fitted, and the stars in them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array, Region, Shape, whole
from poisson_deconv.scene.psf_fit.moffat import ring_medians
from poisson_deconv.scene.psf_fit.moments import REACH
from poisson_deconv.scene.psf_fit.sources import PLAIN, Cutouts, Sources
from poisson_deconv.stars.fitting import refit
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.search import ROUGH, search
from poisson_deconv.stars.table import Stars, separations

_MOSAIC_PIXELS, _FEWEST_CUTOUTS = 80_000, 40
_PATCH, _PATCHES = (256, 24.0), 2  # a patch's side is the larger of so many pixels and FWHM
_SEARCH_ROUNDS = 2
# Faint stars are missed more often beside bright ones, where they would then pass for a halo. So
# those under this many times the usual error, and not among the brightest, lose only their
# finest light.
_COMPLETE, _FAINT, _BROAD = 25.0, 0.75, 0.4
_BLIND = 1.0  # the depth of saturation, in the FWHM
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


class Patch(NamedTuple):
    """A patch's light without that of its faint stars, and its other stars as in `Teachers`.

    are_blind: whether saturation hides all of a star's core.
    """

    light: Array
    places: Array
    fluxes: Array
    doubts: Array
    are_blind: Array

    @classmethod
    def of(cls, seen: Observation, first: Stars) -> "Patch":
        """The search starts from the `first` stars."""
        dataset = Dataset([seen], PLAIN)
        objective = Objective.of_known(dataset, first, rough=True)
        search(objective, _SEARCH_ROUNDS, Monitor())
        measures, stars = refit(objective, ROUGH), objective.stars
        scatter = np.sqrt(np.abs(measures.shape_errors[:, :2, :2].sum(axis=(1, 2))))
        widening = (measures.shapes[:, :2].sum(axis=1) - 2 * scatter) / 2 / objective.variance
        kept = ~stars.knots & ~_may_be_spike(stars, seen.psf, dataset.shape)
        is_faint = stars.fluxes < _least_flux(objective, stars.rows(kept))
        (faint,) = objective.light(stars.rows(kept & is_faint))
        faint -= ndimage.gaussian_filter(faint, _BROAD * dataset.width, mode="wrap")
        stars, widening = stars.rows(kept & ~is_faint), widening[kept & ~is_faint]
        (m,), gaps = dataset.measurements, np.subtract(dataset.shape, seen.shape) // 2
        depths = objective.windows.saturation[dataset.grid.nearest(stars.places)]
        return cls(
            seen.light - faint[m.place] / np.max(seen.flat),
            (stars.places + gaps) % dataset.shape - gaps,
            stars.fluxes * m.blur.exposure_at(stars.places) / np.max(seen.flat),
            np.clip(widening - _WIDER, 0, 1),
            depths * objective.windows.step > _BLIND * dataset.width,
        )


def _least_flux(objective: Objective, stars: Stars) -> float:
    if not stars.size:
        return 0.0
    errors = objective.flux_errors(stars)
    return min(_COMPLETE * np.median(errors), np.quantile(stars.fluxes, _FAINT))


def _may_be_spike(stars: Stars, psf: Array, shape: Shape) -> Array:
    wings = ring_medians(psf[None])[0] / psf.max()
    bright = stars.rows(np.argsort(-stars.fluxes)[:20])
    gaps = np.linalg.norm(separations(stars.places[:, None], bright.places, shape), axis=2)
    glare = _SPIKE * np.interp(gaps, np.arange(len(wings)), wings, right=0)
    return np.any(stars.fluxes[:, None] < bright.fluxes * np.minimum(glare, 1 / _OUTSHONE), axis=1)
