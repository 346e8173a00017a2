"""Where stars may be: at sharp peaks of the data, or where the guide has put points."""

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.stars.light import starlight, starlight_variance
from poisson_deconv.stars.table import Stars

_BROADER = 0.8  # a peak is too broad if a star's variance is less than this share of its own
_RELIEF = 8  # the sky's lowest level is sought in a square of this many times the FWHM
_FAINTEST_POINT = 1.5  # signal-to-noise ratio of the guide's light at a candidate


def _odd(length: float) -> int:
    return 2 * max(round(length / 2), 1) + 1


def _peaks(values: Array, side: int) -> Array:
    return values == ndimage.maximum_filter(values, side, mode="wrap")


def _box_sums(image: Array, width: float) -> Array:
    """The sum over a square of about this width round each pixel."""
    return ndimage.uniform_filter(image, _odd(width), mode="wrap") * _odd(width) ** 2


def rough_level(dataset: Dataset) -> Array:
    """The sky without its compact sources: a running median over about five times the FWHM."""
    step = max(round(dataset.width), 2)
    level = int(np.ceil(np.log2(step)))
    medians = ndimage.median_filter(dataset.first_guess(level - 1)[::step, ::step], 5, mode="wrap")
    rows, columns = (
        np.minimum((np.arange(n) + step // 2) // step, (n - 1) // step) for n in dataset.shape
    )
    # Where most pixels hold no photon, the median is far below the mean.
    floor = np.minimum(dataset.first_guess(level + 2), 0.3 / step**2)
    return smoothed(np.maximum(medians[np.ix_(rows, columns)], floor), level + 1)


def peaks_in_data(
    dataset: Dataset, beneath: Array, known: Stars, significance: float, contrast: float
) -> Stars:
    """The places at which one more star would lower the sum of the squared residuals most.

    That sum leaves out masked pixels, so a star is found from its wings if its core is masked or
    beyond the frame. Its light must be `contrast` times the relief beneath it, which is the height
    of the sky there above its lowest level near by. So a bright but flat sky hides no star.
    """
    sums: list[Array] = []
    relief = beneath - ndimage.minimum_filter(beneath, _odd(_RELIEF * dataset.width), mode="wrap")
    for m in dataset.measurements:
        light = starlight(m.blur, known)
        response, rate = m.likelihood.weight.astype(float), m.rate(beneath) + light
        variance = response * rate + 10 * starlight_variance(m.blur, known, light, 1) + 0.01
        sums.append(
            np.stack(
                [
                    m.blur.adjoint(response * (m.likelihood.counts - response * rate)),
                    m.blur.adjoint(response**2 * (m.blur.forward(relief) + light)),
                    m.blur.squared_adjoint(response**2),
                    m.blur.squared_adjoint(response**2 * variance),
                ]
            )
        )
    excess, level, overlap, noise = np.sum(sums, axis=0)
    seen = overlap > 1e-5 * overlap.max()
    gain = np.where(seen, excess, 0) / np.sqrt(overlap + 1e-30)
    found = seen & _peaks(gain, _odd(3 * dataset.width))
    found &= excess > np.maximum(contrast * level, significance * np.sqrt(noise))
    peaks = Stars.at(np.argwhere(found), excess[found] / overlap[found])
    return peaks.rows(~_too_broad(dataset, peaks, excess, overlap))


def _too_broad(dataset: Dataset, peaks: Stars, excess: Array, overlap: Array) -> Array:
    """Which peaks fall off much more slowly than a star's would, in every direction.

    They are galaxies, and fitting them as stars would only cost time. A star's `excess` has the
    shape of the PSF's autocorrelation, unless masked pixels make `overlap` uneven around it.
    """
    grid, step = dataset.grid, max(round(0.8 * dataset.width), 1)
    offsets = np.array([(0, step), (step, 0), (step, step), (step, -step)])
    power = np.sum([abs(m.blur.transfer) ** 2 for m in dataset.measurements], axis=0)
    star = fourier.inverse(power + 0j, grid.shape)
    middle, broad = grid.nearest(peaks.places), np.ones(peaks.size, bool)
    for offset in offsets:
        sides = [grid.nearest(peaks.places + sign * offset) for sign in (1, -1)]
        kept = (excess[sides[0]] + excess[sides[1]]) / (2 * excess[middle])
        expected = star[grid.nearest(offset[None])] / star[0, 0]
        broad &= kept > np.maximum(expected, 0) ** _BROADER
        for side in sides:
            broad &= abs(overlap[side] - overlap[middle]) < 0.2 * overlap[middle]
    return broad


def light_at(dataset: Dataset, points: Array, stars: Stars) -> Array:
    """The light of the guide's point part in the core of each star."""
    return _box_sums(points, dataset.width / 2)[dataset.grid.nearest(stars.places)]


def mound_at(dataset: Dataset, extended: Array, stars: Stars) -> Array:
    """The light within about the FWHM of each star that stands above the level just beyond."""
    inner, pixels = _odd(1.5 * dataset.width), dataset.grid.nearest(stars.places)
    near, wide = (
        ndimage.uniform_filter(extended, side, mode="wrap")[pixels] for side in (inner, inner + 2)
    )
    return (near - wide) * (inner * (inner + 2)) ** 2 / (4 * inner + 4)


def clumps_of(dataset: Dataset, extended: Array, points: Array) -> tuple[Array, Array]:
    """The flux of the guide's point part round each pixel, and its signal-to-noise ratio."""
    fluxes = _box_sums(points, dataset.width / 2)
    information = sum(
        m.blur.squared_adjoint(m.likelihood.information(m.rate(extended + points) + 1e-4))
        for m in dataset.measurements
    )
    return fluxes, fluxes * np.sqrt(information)


def peaks_in_points(dataset: Dataset, extended: Array, points: Array) -> Stars:
    """The clumps of the guide's point part that are not far below the noise."""
    side, (fluxes, ratios) = _odd(dataset.width / 2), clumps_of(dataset, extended, points)
    summits = points if side == 3 else smoothed(points, 1)
    found = _peaks(summits, side) & (ratios > _FAINTEST_POINT)
    places, steps = np.argwhere(found), np.arange(side) - side // 2
    rows, columns = ((places[:, [axis]] + steps) % points.shape[axis] for axis in (0, 1))
    clumps = points[rows[:, :, None], columns[:, None, :]] / fluxes[found][:, None, None]
    centroids = np.column_stack([clumps.sum(axis=2) @ steps, clumps.sum(axis=1) @ steps])
    return Stars.at(places + centroids, fluxes[found])
