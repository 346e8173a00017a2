"""Where the adaptive rounds start."""

import numpy as np
from scipy import ndimage

from poisson_deconv.dictionaries.blobs import Blobs
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.solvers.problem import Estimate

_CONTRAST = 10  # over the light beneath; fainter stars are found quickly enough from nothing
_COMPACT = 0.8  # of the flux that a peak's height implies, what its core must imply too


def first_estimate(dataset: Dataset, blobs: Blobs | None) -> Estimate:
    """The smoothed data, with its brightest compact peaks moved into points.

    Light that starts in the smooth part lowers the weights there, and so tends to stay.
    """
    smooth = dataset.first_guess(3)
    if blobs is None:
        return Estimate(smooth)
    sharp, side = dataset.first_guess(1), 2 * round(1 / dataset.sharpness) + 5
    beneath = smoothed(ndimage.grey_opening(sharp, side, mode="wrap"), 3)
    photon = 1 / dataset.depth
    # The flux of a star at each pixel, judged by its height and by its core alone.
    psf = sum(fourier.inverse(m.blur.transfer.copy(), smooth.shape) for m in dataset.measurements)
    spot = smoothed(psf / np.sum(psf), 1)
    by_height = (sharp - beneath) / spot.max()
    by_core = (sharp - smoothed(sharp, 2)) / max((spot - smoothed(spot, 2)).max(), 1e-9)
    stars = sharp > _CONTRAST * (beneath + dataset.background + photon)
    stars &= sharp == ndimage.maximum_filter(sharp, side // 2 | 1, mode="wrap")
    stars &= (by_core > _COMPACT * by_height) & (dataset.sensitivity > 0.3 * dataset.depth)
    amplitudes = np.zeros(blobs.shape, smooth.dtype)
    amplitudes[0] = stars * by_height
    glare = smoothed(fourier.filtered(amplitudes[0], fourier.forward(spot)), 3) > 0.3 * smooth
    return Estimate(np.where(glare, np.minimum(smooth, 2 * beneath), smooth), amplitudes)
