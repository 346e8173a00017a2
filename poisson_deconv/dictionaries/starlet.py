"""The starlet (isotropic undecimated) transform: a frame that is not tight."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from poisson_deconv.dictionaries.base import Band, Dictionary
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.numerics.filters import B3_SPLINE, Separable, response


class Starlet(Dictionary):
    """The image split into scales, each the difference of two blurred copies of it.

    w_j = c_j - c_{j+1}, where c_0 is the image and c_{j+1} is c_j under a dilated B-spline.

    The bands add up to the image, but Φ is the transpose of the analysis, not that sum.
    """

    def __init__(self, shape: Shape, dtype: Any, levels: int) -> None:
        self.shape, self._levels = shape, levels
        halves = np.where(np.fft.rfftfreq(shape[1]) % 0.5 == 0, 1, 2) / (shape[0] * shape[1])
        norms = [float(np.sqrt(np.sum(halves * power))) for power in self._powers()]
        super().__init__(
            shape, dtype, [Band(shape, j, n, j == levels) for j, n in enumerate(norms)]
        )
        self._smooth = [Separable(B3_SPLINE, 2**j, shape, dtype) for j in range(levels)]
        self._scratch = np.empty(shape, dtype)

    def _powers(self) -> Iterator[Array]:
        fine: Any = 1.0
        for j in range(self._levels):
            down, across = response(B3_SPLINE, 2**j, self.shape)
            coarse = fine * down.real * across.real
            yield (fine - coarse) ** 2
            fine = coarse
        yield fine**2

    def _analyse(self, image: Array, out: Array) -> None:
        bands = out.reshape(-1, *self.shape)
        for j, smooth in enumerate(self._smooth):
            smooth(image, bands[j + 1])
            np.subtract(image, bands[j + 1], out=bands[j])
            image = bands[j + 1]

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        bands = coefficients.reshape(-1, *self.shape)
        coarse = bands[-1]
        for j in reversed(range(self._levels)):
            np.subtract(coarse, bands[j], out=self._scratch)
            coarse = self._smooth[j](self._scratch, out)
            out += bands[j]

    def tie(self, scales: Sequence[float]) -> list[float]:
        return list(scales)

    def gram(self, scales: Sequence[float]) -> Array:
        return np.asarray(sum(s * power for s, power in zip(scales, self._powers(), strict=True)))
