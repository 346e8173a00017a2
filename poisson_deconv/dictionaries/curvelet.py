"""The uniform discrete curvelet transform of the `curvelets` package."""

from typing import Any

import numpy as np

from poisson_deconv.dictionaries.base import Band, Dictionary
from poisson_deconv.dictionaries.embedding import resized, rounded_up
from poisson_deconv.numerics.arrays import Array, Shape


class Curvelet(Dictionary):
    """A Parseval frame with complex coefficients."""

    def __init__(self, shape: Shape, dtype: Any, levels: int) -> None:
        from curvelets.numpy import UDCT

        # The package is silently wrong unless every decimation divides the sides.
        self._grid = rounded_up(shape, max(2**levels, 4))
        self._transform: Any = UDCT(shape=self._grid, num_scales=levels + 1)
        nested: Any = self._transform.forward(np.zeros(self._grid, dtype))
        self._nested = nested
        bands = [
            Band(wedge.shape, levels - scale, np.sqrt(0.5), scale == 0, complex=True)
            for scale, directions in enumerate(nested)
            for wedges in directions
            for wedge in wedges
        ]
        super().__init__(shape, dtype, bands)

    def _analyse(self, image: Array, out: Array) -> None:
        nested = self._transform.forward(resized(image, self._grid))
        flat = (wedge for directions in nested for wedges in directions for wedge in wedges)
        for band, wedge in zip(self.split(out), flat, strict=True):
            band[:] = wedge

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        bands = iter(self.split(coefficients))
        nested = [[[next(bands) for _ in wedges] for wedges in scale] for scale in self._nested]
        out[:] = resized(self._transform.backward(nested), self.shape)
