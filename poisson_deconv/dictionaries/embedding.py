"""Fits an image of any size to a transform that halves it several times.

Fourier interpolation onto a slightly larger grid keeps norms, so a Parseval frame stays one. It
also keeps a periodic image smooth, where padding with zeros would add an edge to be penalised.
"""

import numpy as np
import scipy.fft

from poisson_deconv.numerics.arrays import Array, Shape


def rounded_up(shape: Shape, multiple: int) -> Shape:
    return -(-shape[0] // multiple) * multiple, -(-shape[1] // multiple) * multiple


def resized(image: Array, shape: Shape) -> Array:
    """An isometry towards a larger shape; towards a smaller one, its transpose."""
    for axis, (old, new) in enumerate(zip(image.shape, shape, strict=True)):
        if old == new:
            continue
        spectrum = np.moveaxis(scipy.fft.rfft(image, axis=axis, norm="ortho"), axis, 0)
        smaller = min(old, new)
        if smaller % 2 == 0:  # the smaller grid's Nyquist term is two terms on the larger
            spectrum[smaller // 2] *= 0.5**0.5 if new > old else 2**0.5
        image = np.moveaxis(scipy.fft.irfft(spectrum, new, axis=0, norm="ortho"), 0, axis)
    return image
