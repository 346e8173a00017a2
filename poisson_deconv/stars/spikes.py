"""The diffraction spikes of bright stars, where the PSF lacks them.

A spike can be narrower than the PSF, so no sky explains it, and a fit would dig a moat beside it.
It is known by being a ridge that runs out from the star and comes again a quarter or a sixth of a
turn later, which jets, discs and neighbours do not. Its light is then allowed for as noise.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.images import starlights
from poisson_deconv.stars.table import Stars

_REACH, _FLANK, _RUN = 24.0, 1.2, 3.0  # in the FWHM: of the search, to a ridge's foot, and along it
_DOUBT = 3.0  # times a spike's height, since its pixels all err the same way
_ALIKE = 0.3  # of a bright star's flux
_SURE = 4.5  # times the median scatter of the ridges, which is three standard deviations
_BRIGHT = 2000.0  # the least flux over the sky's noise
_AREA = 40.0  # the FWHM a side, for each star that is looked at


def spike_variances(dataset: Dataset, stars: Stars, information: Array) -> list[Array]:
    """For each frame, from the few stars worth a look. `information` is as in `Evidence`."""
    strengths = stars.fluxes * ~stars.knots * np.median(information[dataset.grid.frame]) ** 0.5
    most = int(np.prod(dataset.shape) / (_AREA * dataset.width) ** 2) + 1
    bright = stars.rows(np.argsort(-strengths)[: min(most, np.count_nonzero(strengths > _BRIGHT))])
    # Fainter sources are left in the data, as they may be pieces of a spike.
    peers = stars.rows(stars.fluxes >= _ALIKE * bright.fluxes.min(initial=np.inf))
    pairs = zip(dataset.measurements, starlights(dataset, peers), strict=True)
    return [_variance(m, bright.places, light) for m, light in pairs]


def _variance(m: Measurement, places: Array, light: Array) -> Array:
    """On the detector's pixels, for stars at these places of the sky whose `light` is known."""
    n, weight = m.blur.grid.upsample, m.likelihood.weight
    width, heights = m.blur.width / n, np.zeros(weight.shape, np.float32)
    if not len(places):
        return heights
    data = np.where(weight > 0, m.likelihood.counts / (weight + 1e-30), np.nan)
    excess = data - light
    reach = min(round(_REACH * width), (min(weight.shape) - 1) // 2)
    for place in (places + 0.5) / n - 0.5:
        if not np.any((lacking := _ridges(excess, place, reach, width)) > 0):
            continue
        whole = _ridges(data, place, reach, width)
        # A spike fades outwards, so a ridge with none further in belongs to something else.
        whole[: round((_FLANK + 1) * width)] = np.nan
        # Through masked pixels it goes on as it was.
        last = np.maximum.accumulate(np.isfinite(lacking) * np.arange(reach + 1)[:, None])
        lacking = np.take_along_axis(lacking, last, 0)
        ridges = np.fmin(np.nan_to_num(lacking), _DOUBT * np.fmin.accumulate(whole))
        rows, columns = np.rint(place).astype(int)[:, None] + np.arange(-reach, reach + 1)
        down, across = rows[:, None] - place[0], columns - place[1]
        radii = np.rint(np.hypot(down, across)).astype(int)
        turns = np.rint(np.arctan2(down, across) / (2 * np.pi) * ridges.shape[1]).astype(int)
        found = ridges[np.minimum(radii, reach), turns] * (radii <= reach)
        heights[np.ix_(rows % len(weight), columns % weight.shape[1])] += found
    return variance_for(heights, width) if heights.any() else heights


def variance_for(heights: Array, width: float) -> Array:
    """The variance that stands for spikes of these heights, beside a PSF of this FWHM."""
    return (_DOUBT * ndimage.maximum_filter(heights, 2 * round(width / 2) + 1, mode="wrap")) ** 2


@lru_cache(4)
def _rays(reach: int, width: float) -> list[Array]:
    """The steps from a star by radius and angle, to a ridge and to each of its feet."""
    radii, count = np.arange(reach + 1.0)[:, None], 12 * (reach // 2 + 1)
    angles = 2 * np.pi * np.arange(count) / count
    # The feet are at the same radius, so that a round host or halo has no ridge.
    turns = (angles + np.arctan2(side * _FLANK * width, radii) for side in (0, 1, -1))
    return [radii * np.array([np.sin(turn), np.cos(turn)]) for turn in turns]


def _ridges(image: Array, place: Array, reach: int, width: float) -> Array:
    """The height of the spikes round `place`, by radius and angle; NaN where it is masked."""
    middle, *flanks = (
        ndimage.map_coordinates(image, steps + place[:, None, None], order=1, mode="grid-wrap")
        for steps in _rays(reach, width)
    )
    radii, ridges = np.arange(reach + 1.0)[:, None], middle - np.maximum(*flanks)
    found, run = [], (2 * round(_RUN * width / 2) + 1, 1)
    for order in (4, 6):
        # A neighbour beside one of the spikes hides it, so the lowest view is passed over.
        views = np.sort(ridges.reshape(reach + 1, order, -1), axis=1)
        least = np.where(np.isfinite(views[:, 3]), views[:, 1], views[:, 0])
        seen = ndimage.minimum_filter(np.isfinite(views[:, order // 2 - 1]), run)
        padded = np.pad(np.nan_to_num(least), [(run[0] // 2,), (0,)], "symmetric")
        least = np.sort(sliding_window_view(padded, run[0], 0))[..., run[0] // 2]
        # In a crowd, neighbours line up by chance.
        usual = np.median(least)
        least *= least > usual + _SURE * np.median(np.abs(least - usual))
        found.append(np.tile(np.where(seen, least.clip(0), np.nan), order))
    # Where one order is masked, the other may show a spike, but cannot rule one out.
    heights = np.where(np.fmax(*found) > 0, np.fmax(*found), np.maximum(*found))
    return heights * np.clip(radii / width - _FLANK, 0, 1)
