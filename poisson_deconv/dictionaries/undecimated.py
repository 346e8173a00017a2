"""The undecimated (translation-invariant) wavelet transform, scaled to be a Parseval frame."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pywt

from poisson_deconv.dictionaries import undecimated_kernels as kernels
from poisson_deconv.dictionaries.base import Band, Dictionary, Sweep
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, Shape, aligned
from poisson_deconv.numerics.filters import Separable, lines, response, stencil
from poisson_deconv.prox import L1, Penalty


class Undecimated(Dictionary):
    """The bands of `pywt.swt2(norm=True)` up to a shift, finest first, for any image size."""

    def __init__(self, shape: Shape, dtype: Any, levels: int, wavelet: str) -> None:
        details = [Band(shape, j, 0.5 ** (j + 1)) for j in range(levels) for _ in range(3)]
        super().__init__(shape, dtype, [*details, Band(shape, levels, 0.5**levels, coarse=True)])
        self._levels = levels
        self._low, self._high = np.array(pywt.Wavelet(wavelet).filter_bank[:2]) / np.sqrt(2)
        taps = tuple(self._low.astype(dtype)), tuple(self._high.astype(dtype))
        length = len(self._low)
        self._filters = [(*taps, stencil(length, 2**j, shape)) for j in range(levels)]
        self._reaches = [length * 2**j // 2 for j in range(levels)]
        self._expand = [Separable(self._low, 2**j, shape, dtype, sign=-1) for j in range(levels)]
        self._coarse = [aligned(shape, dtype, skew) for skew in (13, 26)]
        self._feedback = [aligned(shape, dtype, 39 + 13 * (j % 2)) for j in range(levels)]

    def _run(self, kernel: Any, level: int, scatters: bool, *arguments: Any) -> list[Any]:
        bound = partial(kernel, *arguments, *self._filters[level])
        return threads.over_rows(
            lambda start, stop: bound(lines(7, arguments[0]), start, stop),
            self.shape,
            self._reaches[level] if scatters else 0,
        )

    def _analyse(self, image: Array, out: Array) -> None:
        bands = out.reshape(-1, *self.shape)
        for j in range(self._levels):
            coarse = bands[-1] if j == self._levels - 1 else self._coarse[j % 2]
            self._run(kernels.analyse, j, False, image, coarse, bands[3 * j : 3 * j + 3])
            image = coarse

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        bands = coefficients.reshape(-1, *self.shape)
        coarse = bands[-1]
        for j in reversed(range(self._levels)):
            coarse = self._expand[j](coarse, self._coarse[j % 2] if j else out)
            self._run(kernels.synthesise, j, True, coarse, bands[3 * j : 3 * j + 3])

    def sweep(
        self,
        image: Array,
        duals: Array,
        weights: Sequence[Array],
        penalty: Penalty,
        rhos: Sequence[float],
        relax: float,
    ) -> Sweep:
        if not isinstance(penalty, L1):
            return super().sweep(image, duals, weights, penalty, rhos, relax)
        real, bands, feedback = self.dtype.type, duals.reshape(-1, *self.shape), self._feedback
        value = gap = 0.0
        threads.over_rows(partial(_clear, feedback), self.shape)
        for j in range(self._levels):
            coarse, trio = self._coarse[j % 2], slice(3 * j, 3 * j + 3)
            state = bands[trio], tuple(weights[trio]), real(rhos[3 * j]), real(relax)
            for part, moved in self._run(
                kernels.sweep, j, True, image, coarse, feedback[j], *state
            ):
                value += part
                gap += moved / rhos[3 * j] ** 2
            image = coarse
        if self.bands[-1].penalised:
            part, moved = penalty.ascend(image, bands[-1], weights[-1], rhos[-1], relax)
            value, gap = value + part, gap + moved / rhos[-1] ** 2
            self._expand[-1](image, feedback[-1], add=True)
        for j in reversed(range(self._levels - 1)):
            self._expand[j](feedback[j + 1], feedback[j], add=True)
        return Sweep(feedback[0], value, gap)

    def tie(self, scales: Sequence[float]) -> list[float]:
        """The three bands of a level share a scale."""
        means = np.mean(np.reshape(scales[:-1], (-1, 3)), axis=1)
        return [*np.repeat(means, 3).tolist(), scales[-1]]

    def gram(self, scales: Sequence[float]) -> Array:
        # The filters are complementary, so a level passes what its low-pass filter takes away.
        symbol = np.full((self.shape[0], self.shape[1] // 2 + 1), scales[0], self.dtype)
        down: Any = 1.0
        across: Any = 1.0
        for j in range(self._levels):
            rows, columns = response(self._low, 2**j, self.shape)
            down, across = down * np.abs(rows) ** 2, across * np.abs(columns) ** 2
            step = (scales[3 * j + 3] - scales[3 * j]) * down
            symbol += step.astype(self.dtype) * across.astype(self.dtype)
        return np.maximum(symbol, min(scales))


def _clear(images: Sequence[Array], start: int, stop: int) -> None:
    for image in images:
        image[start:stop] = 0
