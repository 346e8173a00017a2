"""Real FFTs of images, over the last two axes."""

import math
from itertools import count

import numpy as np
import scipy.fft

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, Shape


def _workers(size: int) -> int:
    return threads.count() if size >= threads.MIN_THREADED else 1


def forward(image: Array) -> Array:
    return scipy.fft.rfft2(image, workers=_workers(image.size))


def inverse(spectrum: Array, shape: Shape) -> Array:
    """The image of `spectrum`, which is destroyed: that saves the copy that irfft2 makes."""
    workers = _workers(2 * spectrum.size)
    columns = scipy.fft.ifft(spectrum, axis=-2, overwrite_x=True, workers=workers)
    return scipy.fft.irfft(columns, shape[1], axis=-1, workers=workers)


def filtered(image: Array, symbol: Array) -> Array:
    """The circular convolution of `image` with the filter whose spectrum is `symbol`."""
    spectrum = forward(image)
    spectrum *= symbol
    return inverse(spectrum, image.shape)


def transfer(kernel: Array, shape: Shape) -> Array:
    """The spectrum of the `wrapped` kernel, whose empty rows need no transform."""
    height = min(len(kernel), shape[0])
    rows = scipy.fft.rfft(wrapped(kernel, (height, shape[1])))
    spectrum = np.zeros((shape[0], rows.shape[1]), rows.dtype)
    steps = np.arange(height) - height // 2
    spectrum[steps] = rows[steps]
    return scipy.fft.fft(spectrum, axis=0, overwrite_x=True, workers=_workers(math.prod(shape)))


def wrapped(kernel: Array, shape: Shape) -> Array:
    """A kernel with odd sides, centred on the origin and wrapped onto `shape`."""
    rows, columns = (
        (np.arange(side) - side // 2) % size for side, size in zip(kernel.shape, shape, strict=True)
    )
    image = np.zeros(shape, kernel.dtype)
    np.add.at(image, np.ix_(rows, columns), kernel)
    return image


def fast_size(least: int, multiple: int, largest_prime: int) -> int:
    """The smallest length of at least `least` that `multiple` divides, with only small factors."""
    smooth = math.factorial(largest_prime) ** 32  # every such length divides this
    return multiple * next(n for n in count(-(-least // multiple)) if smooth % n == 0)
