"""What the stars that have been found say of those that have not."""

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.numerics.filters import LocalMean, smoothed
from poisson_deconv.stars.table import Stars, neighbours, separations

STAR_COST = 21.0  # pure noise pays it less than once in 256² pixels
FAINT = 15.0  # the signal-to-noise ratio below which a star is near the limit of the list
_SPARSE = 0.004  # the density of such stars in an ordinary field, per FWHM²
_AREA = 12  # a crowd is judged over about this many FWHM a side
_COVERED = 10.0  # times the power of the rest, from which a brighter star counts no more
_CROWD = 0.55, 0.8  # the extended light's share of the fine structure in a crowd, and in none
_CONFUSED = 0.08  # the density of faint stars, per FWHM², at which they hide all fainter ones
_UNRESOLVED = 0.3  # the area round a star, in FWHM², within which another joins it
_RARE = 0.04  # the density of stars, per FWHM², below which that is a rare accident
_NEIGHBOURS, _GROUP = 48, 60.0  # and an area added to theirs, so that a few stars make no crowd


def _local_mean(dataset: Dataset, values: Array, allowed: Array) -> Array:
    local = LocalMean(allowed.astype(np.float32), round(np.log2(_AREA * max(dataset.width, 2.5))))
    return local.refined(local.weighted(values) / np.maximum(local.weights, 0.25))


def star_costs(dataset: Dataset, faint: Array, allowed: Array) -> Array:
    """-2 log of the prior odds of a star, which rise with the density of the `faint` ones.

    `allowed` are the pixels on which they could lie.
    """
    density: Array = np.zeros(allowed.shape, np.float32)
    if len(faint):
        np.add.at(density, dataset.grid.nearest(faint), dataset.width**2)
        density = _local_mean(dataset, density, allowed)
    return STAR_COST - 2 * np.log(1 + density / _SPARSE)


def smoothness(
    dataset: Dataset, extended: Array, points: Array, noise: Array, costs: Array
) -> Array:
    """How far the structure in an estimate of the extended light is real, from 0 to 1.

    Where points make nearly all of the structure on the PSF's scale, the rest is fainter stars.
    Each point counts only up to a few times that rest, or a few bright stars would pass for a
    crowd. Under a strong halo the guide is slow to make points of stars, so the density of faint
    ones counts too, which their `costs` give. `noise` is that of a star's flux.
    """
    levels = max(round(np.log2(dataset.width / 1.5)), 1)

    def fine(image: Array) -> Array:
        image = smoothed(image.astype(float), levels)
        return (image - smoothed(image, levels + 1, levels)) ** 2

    peak = fine(np.pad([[1.0]], 2 ** (levels + 2))).max()
    own = fine(extended) + peak * noise**2
    most = np.sqrt(_COVERED / peak * np.exp(smoothed(np.log(own), levels + 1)))
    ratios = np.log(1 + fine(np.minimum(points, most)) / own)
    share = np.exp(-_local_mean(dataset, ratios.astype(np.float32), dataset.coverage > 0.5) / 2)
    # A mottled galaxy has many faint sources too, so they only double what the points show.
    share **= 1 + np.minimum(_SPARSE * np.expm1((STAR_COST - costs) / 2) / _CONFUSED, 1) ** 4
    return np.interp(share, _CROWD, (0, 1)).astype(np.float32)


def confusion(stars: Stars, fluxes: Array, shape: Shape, width: float) -> Array:
    """The error that companions too near to be told apart give each of these stars' `fluxes`.

    Its variance is their expected number times the square of the mean flux of the nearest stars,
    each of which counts only up to the star's own. In a sparse field they are too rare to count.
    """
    others = neighbours(stars.places, shape, np.inf, _NEIGHBOURS)
    is_found = np.r_[~stars.given, False][others]
    gaps = np.linalg.norm(separations(stars.places[:, None], stars.places[others], shape), axis=2)
    count, reach = is_found.sum(axis=1), np.max(gaps * is_found, axis=1, initial=0) / width
    usual = np.sum(np.minimum(stars.fluxes[others], fluxes[:, None]) * is_found, 1) / (count + 1e-9)
    return usual * np.sqrt(_UNRESOLVED * np.maximum(count / (np.pi * reach**2 + _GROUP) - _RARE, 0))
