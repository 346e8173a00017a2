"""Periodic separable filters with holes (à trous), and the pieces that their kernels share.

Taps are tuples so that the compiler knows their number and unrolls the sums. A row is filtered
inside a `line` three times its width, with wrapped copies of its ends on either side.
"""

from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, Shape, binned, refined
from poisson_deconv.numerics.compiled import index, inline, kernel

B3_SPLINE = np.array([1, 4, 6, 4, 1]) / 16

Taps = tuple[Any, ...]
Offsets = tuple[int, ...]


class Stencil(NamedTuple):
    """Where the taps of a filter fall, wrapped to the image."""

    down: Offsets  # rows below the output's, in [0, height)
    across: Offsets  # places in a line, for the output's first column
    back: Offsets  # the same for the transposed filter
    halo: int


def stencil(length: int, step: int, shape: Shape, sign: int = 1) -> Stencil:
    """A centred convolution with taps `step` apart, or its transpose if `sign` is -1."""
    height, width = shape
    offsets = [sign * ((length - 1) * step // 2 - k * step) for k in range(length)]
    across = [(offset + width // 2) % width - width // 2 for offset in offsets]
    return Stencil(
        tuple(offset % height for offset in offsets),
        tuple(width + offset for offset in across),
        tuple(width - offset for offset in across),
        max(map(abs, across)),
    )


def response(taps: Array, step: int, shape: Shape) -> tuple[Array, Array]:
    """A filter's spectrum down the rows and across the columns of a real FFT, to broadcast."""
    places = step * (np.arange(len(taps)) - (len(taps) - 1) / 2)
    down = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(shape[0]), places)) @ taps
    across = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(shape[1]), places)) @ taps
    return down[:, None], across[None, :]


def lines(count: int, image: Array) -> Array:
    # The spare columns keep the lines of a power-of-two image out of each other's cache sets.
    return np.empty((count, 3 * image.shape[1] + 112), image.dtype)


@inline
def row_below(row: int, offset: int, height: int) -> int:
    below = row + offset
    return index(below - height if below >= height else below)


@inline
def down(image: Array, row: int, column: int, taps: Taps, at: Offsets) -> float:
    total = taps[0] * image[row_below(row, at[0], image.shape[0]), column]
    for k in range(1, len(taps)):
        total += taps[k] * image[row_below(row, at[k], image.shape[0]), column]
    return total


@inline
def across(line: Array, column: int, taps: Taps, at: Offsets) -> float:
    total = taps[0] * line[index(column + at[0])]
    for k in range(1, len(taps)):
        total += taps[k] * line[index(column + at[k])]
    return total


@inline
def wrap(line: Array, width: int, halo: int) -> None:
    for i in range(halo):
        line[index(width - 1 - i)] = line[index(2 * width - 1 - i)]
        line[index(2 * width + i)] = line[index(width + i)]


@kernel
def _separable(
    image: Array, out: Array, add: bool, taps: Taps, at: Stencil, line: Array, start: int, stop: int
) -> None:
    width = image.shape[1]
    for row in range(max(start, 0), stop):
        for i in range(width):
            line[index(width + i)] = down(image, row, i, taps, at.down)
        wrap(line, width, at.halo)
        if add:
            for i in range(width):
                out[row, i] += across(line, i, taps, at.across)
        else:
            for i in range(width):
                out[row, i] = across(line, i, taps, at.across)


class Separable:
    """One filter, applied along both axes."""

    def __init__(self, taps: Array, step: int, shape: Shape, dtype: Any, sign: int = 1) -> None:
        self._filter = tuple(np.asarray(taps, dtype)), stencil(len(taps), step, shape, sign)

    def __call__(self, image: Array, out: Array, add: bool = False) -> Array:
        """Write the filtered image to `out`, or add it. The two arrays must not be the same."""
        threads.over_rows(
            lambda *rows: _separable(image, out, add, *self._filter, lines(1, image)[0], *rows),
            image.shape,
        )
        return out


def smoothed(image: Array, levels: int, done: int = 0) -> Array:
    """The starlet's coarse image: a B-spline blur of variance (4^levels - 1) / 3.

    `image` may have been through the first `done` levels already.
    """
    for level in range(done, levels):
        image = Separable(B3_SPLINE, 2**level, image.shape, image.dtype)(
            image, np.empty_like(image)
        )
    return image


class LocalMean:
    """Weighted means over about 2^levels pixels, on bins of 2 × 2 if those fit the image.

    weights: their own local mean, on the bins.
    """

    def __init__(self, weights: Array, levels: int) -> None:
        is_halved = levels > 2 and not np.any(np.mod(weights.shape, 2))
        self._weights, self._levels, self._n = weights, levels - is_halved, 1 + is_halved
        self.weights = self.weighted(1)

    def weighted(self, values: Array | float) -> Array:
        """The local mean of the values times the weights, on the bins."""
        return smoothed(binned(self._weights * values, self._n), self._levels) / self._n**2

    def sampled(self, image: Array) -> Array:
        """A smooth image on the bins."""
        return image[:: self._n, :: self._n]

    def refined(self, bins: Array) -> Array:
        return refined(bins, self._n)
