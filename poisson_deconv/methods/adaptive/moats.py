"""The sky round a bright source is no darker than it is further out.

Data that say otherwise show an error in that source's PSF, and are given a variance to match.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filling import filled
from poisson_deconv.numerics.filters import smoothed

_ERROR = 0.2  # the share of a source's light that a wrong PSF may move by up to its FWHM
_USUAL = 3.0  # times the typical structure, up to which the sky may well be darker
_DOUBT = 3.0  # times the light that a moat lacks, since its pixels all err the same way


def moats(dataset: Dataset, sky: Array, lights: Sequence[Array]) -> Array:
    """The light that the `sky` lacks beside its own peaks, and beside stars with these `lights`.

    Each pixel is trusted by  v / (v + e²),  where v is the variance of the noise and of the usual
    structure, and e is the error that a source near by could cause. The level under a source comes
    from the finest scale at which there is trust, and its lowest value near by is the floor.
    """
    grid, levels = dataset.grid, max(round(np.log2(dataset.width / dataset.grid.upsample)), 1)
    rate: Array = np.array([m.rate(sky) for m in dataset.measurements], np.float32).sum(axis=0)
    compact = rate - smoothed(rate, levels + 1)
    usual = _USUAL**2 * np.exp(smoothed(np.log(compact**2 + 1e-3 * rate + 1e-9), levels + 3)) + rate
    side = 2 * round(dataset.width / grid.upsample) + 1
    errors = _ERROR * ndimage.maximum_filter(compact + sum(lights), side, mode="wrap").clip(0)
    trust = grid.refined(usual / (usual + errors**2)) ** 2
    # Beyond the frame the sky is a guess, which has taken in the mean light of the stars.
    seen = dataset.coverage**4
    level = filled(sky, trust * seen, levels + round(np.log2(grid.upsample)) + 2)
    floor = ndimage.minimum_filter(
        smoothed(level, levels), 2 * side * grid.upsample + 1, mode="wrap"
    )
    return ((floor - sky) * (1 - trust)).clip(0).astype(sky.dtype)


def moat_variances(dataset: Dataset, lacking: Array) -> list[Array]:
    """For each frame, the variance that stands for the light which `moats` has found `lacking`."""
    errors = (_DOUBT * m.blur.forward(lacking) for m in dataset.measurements)
    return [error**2 * (error > 1e-4) for error in errors]  # the rest is rounding
