"""The orthogonal wavelet transform."""

from typing import Any

import pywt

from poisson_deconv.dictionaries.base import Band, Dictionary
from poisson_deconv.dictionaries.embedding import resized, rounded_up
from poisson_deconv.numerics.arrays import Array, Shape


class Wavelet(Dictionary):
    """An orthobasis where 2^levels divides both sides, and a Parseval frame otherwise."""

    def __init__(self, shape: Shape, dtype: Any, levels: int, wavelet: str) -> None:
        self._wavelet, self._levels = pywt.Wavelet(wavelet), levels
        self._grid = height, width = rounded_up(shape, 2**levels)
        shapes = [(height >> j + 1, width >> j + 1) for j in range(levels)]
        details = [Band(shapes[j], j, 1.0) for j in range(levels) for _ in range(3)]
        super().__init__(shape, dtype, [*details, Band(shapes[-1], levels, 1.0, coarse=True)])

    def _analyse(self, image: Array, out: Array) -> None:
        bands, image = self.split(out), resized(image, self._grid)
        for j in range(self._levels):
            image, details = pywt.dwt2(image, self._wavelet, "periodization")
            for band, values in zip(bands[3 * j :], details, strict=False):
                band[:] = values
        bands[-1][:] = image

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        *bands, image = self.split(coefficients)
        for j in reversed(range(self._levels)):
            image = pywt.idwt2((image, bands[3 * j : 3 * j + 3]), self._wavelet, "periodization")
        out[:] = resized(image, self.shape)
