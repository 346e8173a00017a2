"""The pixel basis."""

from typing import Any

from poisson_deconv.dictionaries.base import Band, Dictionary
from poisson_deconv.numerics.arrays import Array, Shape


class Dirac(Dictionary):
    def __init__(self, shape: Shape, dtype: Any) -> None:
        super().__init__(shape, dtype, [Band(shape, 0, 1.0)])

    def _analyse(self, image: Array, out: Array) -> None:
        out[:] = image.ravel()

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        out[:] = coefficients.reshape(self.shape)
