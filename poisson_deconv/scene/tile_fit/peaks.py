"""The points that the guide shows and the search has not listed.

The search judges a star against the structure all round it. The guide judges it by its own spot,
and leaves a sharp peak where a ridge or a knot cannot explain the data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.crowding import FAINT, STAR_COST
from poisson_deconv.stars.footprints import cores
from poisson_deconv.stars.table import Stars

# A peak's sharpness over the guide's error at which it is as likely a star as not, the step that
# changes those odds by a factor of e, and the stars per FWHM² for which that holds.
# benchmarks/peaks.py fits them on generated filaments.
EVEN, STEP, DENSITY = 1.2, 0.18, 0.016
TRADED = 0.4  # the share of a host's flux which may be in its cusp, and so pass for a star's
_LEAST = 0.2  # the chance below which a peak is not listed
_SCALE = 0.2, 0.6  # of the curvature: the larger of so many FWHM and so many pixels
_LINE, _RADIUS = 2.0, 2.0  # in the FWHM, the shortest ridge; and a peak's radius, in cores


class Peaks(NamedTuple):
    """stars: with the fluxes that stand above any ridge.  chances: that each is a source."""

    stars: Stars
    chances: Array


def peakedness(sky: Array, scale: float) -> Array:
    """The flux of the point that curves the sky so much along its flattest direction.

    It is 2π s⁴ times the least curvature at the scale s, and so 0 on a ridge.
    """
    orders = (2, 0), (0, 2), (1, 1)
    yy, xx, xy = (ndimage.gaussian_filter(sky, scale, order, mode="wrap") for order in orders)
    return scale**4 * _least_curvature(yy, xx, xy)


def host_fluxes(dataset: Dataset, sky: Array, places: Array) -> Array:
    """The `peakedness` at each place, on the scale of the FWHM."""
    reach = round(4 * dataset.width)
    steps = np.arange(-reach, reach + 1) / dataset.width
    bell = np.exp(-(steps**2) / 2) / np.exp(-(steps**2) / 2).sum()
    slope, bend = steps * bell, (steps**2 - bell @ steps**2) * bell
    stamps = sky[_around(dataset, places, reach)]
    yy, xx, xy = (
        down @ stamps @ across for down, across in ((bend, bell), (bell, bend), (slope, slope))
    )
    return _least_curvature(yy, xx, xy).clip(0) * dataset.width**2


def _around(dataset: Dataset, places: Array, reach: int) -> tuple[Array, Array]:
    """The index of a square round each place."""
    rows, columns = np.array(dataset.grid.nearest(places))[..., None] + np.arange(-reach, reach + 1)
    return rows[:, :, None] % dataset.shape[0], columns[:, None] % dataset.shape[1]


def _least_curvature(yy: Array, xx: Array, xy: Array) -> Array:
    """Times 2π, and downwards."""
    return -np.pi * (yy + xx + np.sqrt((yy - xx) ** 2 + 4 * xy**2))


def candidates(dataset: Dataset, sky: Array, error: Array, listed: Stars) -> tuple[Array, Array]:
    """The (row, column) of each peak away from the listed stars, and its sharpness over `error`."""
    fine = peakedness(sky, max(_SCALE[0] * dataset.width, _SCALE[1]))
    side = 2 * max(round(0.6 * dataset.width), 2) + 1
    found = (fine == ndimage.maximum_filter(fine, side, mode="wrap")) & (fine > error * EVEN / 2)
    found &= (dataset.coverage > 0.5) & ~cores(listed, _RADIUS * dataset.width, dataset.shape)
    return np.argwhere(found), fine[found] / (error[found] + 1e-30)


def unlisted(
    dataset: Dataset, sky: Array, error: Array, noise: Array, smooth: Array, listed: Stars
) -> Peaks:
    """`error` and `noise` are those of a star's flux, and `smooth` is as in `Prior`.

    The prior odds go with the number of faint stars, among which the peaks count by their chances.
    """
    places, sharpness = candidates(dataset, sky, error, listed)
    pixels, fluxes = tuple(places.T), peak_fluxes(dataset, sky, places)
    real = smooth[pixels] * expit(((fluxes / noise[pixels]) ** 2 - STAR_COST) / 2)
    area, chances = np.sum(dataset.coverage > 0.5) / dataset.width**2, np.zeros(len(places))
    limits = FAINT * error[dataset.grid.nearest(listed.places)]
    faint = np.sum(~listed.given & (listed.fluxes < limits))
    for _ in range(20):
        density = (faint + chances.sum() + 0.5) / (area + 1)
        chances = real * expit((sharpness - EVEN) / STEP + np.log(min(density / DENSITY, 1)))
    return Peaks(Stars.at(places, fluxes).rows(chances > _LEAST), chances[chances > _LEAST])


def _above_ridges(dataset: Dataset, sky: Array, places: Array) -> Array:
    """Round each place, the sky less the highest line in any of four directions beneath it."""
    length = 2 * max(round(_LINE * dataset.width / 2), 2) + 1
    stamps = sky[_around(dataset, places, _radius(dataset) + length)]
    slant = np.eye(2 * round(length / 2**1.5) + 1)
    lines: Sequence[Array] = np.ones((1, length)), np.ones((length, 1)), slant, slant[::-1]
    ridges = np.max([ndimage.grey_opening(stamps, None, one[None]) for one in lines], axis=0)
    return (stamps - ridges)[:, length:-length, length:-length]


def _radius(dataset: Dataset) -> int:
    return max(round(0.4 * _RADIUS * dataset.width), 1)


def peak_fluxes(dataset: Dataset, sky: Array, places: Array) -> Array:
    return _above_ridges(dataset, sky, places).sum(axis=(1, 2)) + 1e-6


def light_of(dataset: Dataset, sky: Array, stars: Stars) -> Array:
    """The part of the sky that these peaks are."""
    light = np.zeros_like(sky)
    light[_around(dataset, stars.places, _radius(dataset))] = _above_ridges(
        dataset, sky, stars.places
    )
    return light
