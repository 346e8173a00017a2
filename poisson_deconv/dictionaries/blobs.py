"""Compact sources: points, and three sizes of round blob, each of unit flux."""

from typing import Any

import numpy as np

from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.numerics.filters import B3_SPLINE, Separable

_WIDENING = (np.array([1, 2, 1]) / 4, 1), (B3_SPLINE, 1), (B3_SPLINE, 2)


class Blobs:
    """B a = a₀ + Σ bₛ * aₛ, where the blobs bₛ have variances of 0.5, 1.5 and 5.5 pixel²."""

    count = 4
    areas = (1, 4, 10, 36)  # flux over peak

    def __init__(self, shape: Shape, dtype: Any) -> None:
        self.shape = (self.count, *shape)
        self._widen = [Separable(taps, step, shape, dtype) for taps, step in _WIDENING]

    def synthesise(self, amplitudes: Array) -> Array:
        image = amplitudes[-1]
        for size in reversed(range(self.count - 1)):
            image = self._widen[size](image, amplitudes[size].copy(), add=True)
        return image

    def resolved(self, amplitudes: Array) -> Array:
        """The image of the blobs alone."""
        return self.synthesise(np.stack([np.zeros_like(amplitudes[0]), *amplitudes[1:]]))

    def analyse(self, image: Array) -> list[Array]:
        """Bᵀ image, one map for each size."""
        maps = [image]
        for widen in self._widen:
            maps.append(widen(maps[-1], np.empty_like(image)))
        return maps
