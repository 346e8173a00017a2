"""Weights that follow the noise.

A coefficient stays at zero unless the likelihood's gradient along its atom exceeds its weight. So
a weight of k standard deviations of that gradient lets the data move the image only where they
disagree with it by kσ.
"""

import numpy as np

from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.numerics.filters import smoothed

# Atoms that the PSF hides would be almost free, and would fill with noise. So each is weighed as
# if it were seen at least this share as well as a single pixel is.
_HIDDEN = 0.5


def pixel_noise(dataset: Dataset, image: Array) -> Array:
    """The standard deviation that a pixel of the sky would have with no blur and no gaps."""
    n, information = dataset.grid.upsample, np.zeros_like(image)
    for m in dataset.measurements:
        rate = m.rate(image)
        rate += 0.1 * smoothed(rate, 2) + 1e-3
        response = np.where(m.likelihood.response > 0, m.likelihood.response, 1)
        exposure = 1 if m.blur.exposure is None else np.maximum(m.blur.exposure, 0.1)
        filled = m.likelihood._replace(response=response).information(rate)
        information += dataset.grid.refined(filled) * (n * m.blur.share * exposure) ** 2
    return (information + 1e-30) ** -0.5


def noise_weights(dataset: Dataset, dictionary: Dictionary, noise: Array, k: float) -> list[Array]:
    """The weight of each coefficient, set at k standard deviations of the likelihood's gradient.

    For an atom φ and the blur A, that is k · |A φ|₂ / noise. With few photons the gradient has a
    long tail, so Cornish and Fisher's correction is added. It is (k² - 1) / 6 times the skewness,
    which is about max |A φ| / (2 · noise²).
    """
    kernel = np.sum([m.blur.kernel for m in dataset.measurements], axis=0)
    seen = dictionary.split(dictionary.analyse(kernel / (np.sum(kernel) or 1)))
    blur_level = round(np.log2(max(dataset.width, 2)))
    information = {0: noise**-2}
    for level in range(max(blur_level, *(band.level for band in dictionary.bands))):
        information[level + 1] = smoothed(information[level], level + 1, level)
    weights = []
    for band, values in zip(dictionary.bands, map(np.abs, seen), strict=True):
        length = np.sqrt(np.mean(values**2) * noise.size) + _HIDDEN * band.norm * dataset.sharpness
        local = _resampled(information[max(band.level, blur_level)], band.shape)
        tail = max(k * k - 1, 0) / 12 * values.max()
        weights.append((k * length * np.sqrt(local) + tail * local).astype(dataset.dtype))
    return weights


def _resampled(image: Array, shape: Shape) -> Array:
    if image.shape == shape:
        return image
    rows, columns = (
        np.arange(new) * old // new for old, new in zip(image.shape, shape, strict=True)
    )
    return image[np.ix_(rows, columns)]
