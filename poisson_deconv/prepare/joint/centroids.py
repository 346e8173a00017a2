"""The offset between two bands, from the centres of their sources, which colour does not move."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.joint.pairs import PlaneReader
from poisson_deconv.scene.psf_fit.moments import kernel_moments, moment_radius
from poisson_deconv.scene.psf_fit.sources import Cutouts, Sources

_FEWEST = 4  # sources, since their scatter gives the error
_FLOOR = 0.005  # in the FWHM: the error of even the brightest source's centre
_SURE = 10.0  # the χ² from which the sources show an offset


def centres(view: PlaneReader, places: Array, width: float) -> tuple[Array, Array]:
    """Where the source near each whole place lies, by the PSF, and the variance of that.

    Both are NaN if the band shows no whole source there.
    """
    radius, found = moment_radius(width), np.full((len(places), 3), np.nan)
    rows = np.flatnonzero(np.all((places >= radius) & (places + radius < view.shape), axis=1))
    seen = [
        view.read(np.s_[y - radius : y + radius + 1, x - radius : x + radius + 1])
        for y, x in places[rows].tolist()
    ]
    if seen:
        stamps = [o.light for o in seen]
        variances = np.array([np.median(o.counts) + 0.1 for o in seen])
        sources = Sources.of(Cutouts(places[rows], np.array(stamps), variances), width)
        middle = (view.shape[0] + 1) / 2, (view.shape[1] + 1) / 2
        own = sources.moments.centres - kernel_moments(view.kernel_at(middle), width).centres
        variances = (sources.errors * sources.moments.sizes) ** 2 + (_FLOOR * width) ** 2
        found[rows[sources.ids]] = np.column_stack([sources.places + own, variances])
    return found[:, :2], found[:, 2]


def common_step(steps: Array, variances: Array) -> Array | None:
    """The mean of these steps under Cauchy's loss, or zero if chance explains it.

    It is None if there are too few to tell. Blends, whose centres do move, count for little.
    """
    known = np.isfinite(variances)
    if known.sum() < _FEWEST:
        return None
    steps, variances = steps[known], variances[known]
    mean = np.median(steps, axis=0)
    for _ in range(10):
        squares = np.sum((steps - mean) ** 2, axis=1) / variances
        scatter = max(float(np.median(squares)) / np.log(4), 1.0)
        weights = 1 / (variances * (scatter + squares / 9))
        mean = np.average(steps, axis=0, weights=weights)
    return mean * (mean @ mean * weights.sum() > _SURE)
