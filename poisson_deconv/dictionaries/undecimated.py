"""The undecimated (translation-invariant) wavelet transform, scaled to be a Parseval frame."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pywt

from poisson_deconv.dictionaries import undecimated_kernels as kernels
from poisson_deconv.dictionaries.base import Band, Dictionary
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, Shape, aligned
from poisson_deconv.numerics.filters import Separable, lines, response, stencil


class Undecimated(Dictionary):
    """The bands of `pywt.swt2(norm=True)` up to a shift, finest first, for any image size."""

    def __init__(self, shape: Shape, dtype: Any, levels: int, wavelet: str) -> None:
        details = [Band(shape, j, 0.5 ** (j + 1)) for j in range(levels) for _ in range(3)]
        super().__init__(shape, dtype, [*details, Band(shape, levels, 0.5**levels, coarse=True)])
        self.levels = levels
        self._low, self._high = np.array(pywt.Wavelet(wavelet).filter_bank[:2]) / np.sqrt(2)
        taps = tuple(self._low.astype(dtype)), tuple(self._high.astype(dtype))
        length = len(self._low)
        self._filters = [(*taps, stencil(length, 2**j, shape)) for j in range(levels)]
        self._reaches = [length * 2**j // 2 for j in range(levels)]
        self.expand = [Separable(self._low, 2**j, shape, dtype, sign=-1) for j in range(levels)]
        self.scratch = [aligned(shape, dtype, skew) for skew in (13, 26)]

    def run(self, kernel: Any, level: int, scatters: bool, *arguments: Any) -> list[Any]:
        """Run one level's kernel over the rows. One that `scatters` adds into the rows nearby."""
        bound = partial(kernel, *arguments, *self._filters[level])
        return threads.over_rows(
            lambda start, stop: bound(lines(7, arguments[0]), start, stop),
            self.shape,
            self._reaches[level] if scatters else 0,
        )

    def _analyse(self, image: Array, out: Array) -> None:
        bands = out.reshape(-1, *self.shape)
        for j in range(self.levels):
            coarse = bands[-1] if j == self.levels - 1 else self.scratch[j % 2]
            self.run(kernels.analyse, j, False, image, coarse, bands[3 * j : 3 * j + 3])
            image = coarse

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        bands = coefficients.reshape(-1, *self.shape)
        coarse = bands[-1]
        for j in reversed(range(self.levels)):
            coarse = self.expand[j](coarse, self.scratch[j % 2] if j else out)
            self.run(kernels.synthesise, j, True, coarse, bands[3 * j : 3 * j + 3])

    def tie(self, scales: Sequence[float]) -> list[float]:
        """The three bands of a level share a scale."""
        means = np.mean(np.reshape(scales[:-1], (-1, 3)), axis=1)
        return [*np.repeat(means, 3).tolist(), scales[-1]]

    def gram(self, scales: Sequence[float]) -> Array:
        # The filters are complementary, so a level passes what its low-pass filter takes away.
        symbol = np.full((self.shape[0], self.shape[1] // 2 + 1), scales[0], self.dtype)
        down: Any = 1.0
        across: Any = 1.0
        for j in range(self.levels):
            rows, columns = response(self._low, 2**j, self.shape)
            down, across = down * np.abs(rows) ** 2, across * np.abs(columns) ** 2
            step = (scales[3 * j + 3] - scales[3 * j]) * down
            symbol += step.astype(self.dtype) * across.astype(self.dtype)
        return np.maximum(symbol, min(scales))
