"""Where stars may be: at sharp peaks of the data, or where the guide has put points."""

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.stars.light import starlight, starlight_variance
from poisson_deconv.stars.table import Stars

_FAINTEST_POINT = 1.5  # signal-to-noise ratio of the guide's light at a candidate


def _odd(length: float) -> int:
    return 2 * max(round(length / 2), 1) + 1


def _peaks(values: Array, side: int) -> Array:
    return values == ndimage.maximum_filter(values, side, mode="wrap")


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
    beyond the frame. Its light must be `contrast` times that beneath it, where both are seen.
    """
    sums: list[Array] = []
    for m in dataset.measurements:
        light = starlight(m.blur, known)
        response, rate = m.likelihood.weight.astype(float), m.rate(beneath) + light
        variance = response * rate + 10 * starlight_variance(m.blur, known, light, 1) + 0.01
        sums.append(
            np.stack(
                [
                    m.blur.adjoint(response * (m.likelihood.counts - response * rate)),
                    m.blur.adjoint(response**2 * rate),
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
    return Stars.at(np.argwhere(found), excess[found] / overlap[found])


def light_at(dataset: Dataset, points: Array, stars: Stars) -> Array:
    """The light of the guide's point part in the core of each star."""
    side = _odd(dataset.width / 2)
    pixels = np.rint(stars.places).astype(int) % dataset.shape
    return ndimage.uniform_filter(points, side, mode="wrap")[tuple(pixels.T)] * side**2


def mound_at(dataset: Dataset, extended: Array, stars: Stars) -> Array:
    """The light within about the FWHM of each star that stands above the level just beyond."""
    inner, pixels = _odd(1.5 * dataset.width), np.rint(stars.places).astype(int) % dataset.shape
    near, wide = (
        ndimage.uniform_filter(extended, side, mode="wrap")[tuple(pixels.T)]
        for side in (inner, inner + 2)
    )
    return (near - wide) * (inner * (inner + 2)) ** 2 / (4 * inner + 4)


def clumps_of(dataset: Dataset, extended: Array, points: Array) -> tuple[Array, Array]:
    """The flux of the guide's point part round each pixel, and its signal-to-noise ratio."""
    side = _odd(dataset.width / 2)
    fluxes = ndimage.uniform_filter(points, side, mode="wrap") * side**2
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
