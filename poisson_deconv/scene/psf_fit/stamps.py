"""The light that the core of a varying PSF adds round each star, drawn star by star."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.interpolation import sampling

_MOST_PIXELS = 60_000  # in all the stamps; the brightest stars tell the rest


class Stamps:
    """The linear map from one image for each term to  Σ flux · Σ term · image  round the stars.

    The images are `side` samples wide, at `fineness` a pixel. The frame has this `shape`.
    """

    def __init__(
        self, places: Array, amounts: Array, shape: tuple[int, ...], side: int, fineness: int
    ) -> None:
        """`amounts` holds each star's flux, and then its flux times each term."""
        steps = np.arange(-(side // 2 // fineness), side // 2 // fineness + 1)
        rows = np.argsort(-amounts[:, 0])[: max(_MOST_PIXELS // steps.size**2, 40)]
        self._amounts, self._shape = amounts[rows, 1:].astype(np.float32), shape
        pixels = np.rint(places[rows].T)[..., None] + steps
        inside = (pixels >= 0) & (pixels < np.reshape(shape, (2, 1, 1)))
        positions = (pixels - places[rows].T[..., None]) * fineness + side // 2
        matrices = sampling(positions, side, 6) * inside[..., None]
        self._down, self._across = matrices.astype(np.float32)
        down, across = (pixels * inside).astype(int)
        self._pixels = down[:, :, None] * shape[1] + across[:, None]

    def forward(self, images: Array) -> Array:
        stamps = self._down @ np.tensordot(self._amounts, images, 1) @ self._across.mT
        light = np.bincount(self._pixels.ravel(), stamps.ravel(), np.prod(self._shape))
        return light.reshape(self._shape)

    def adjoint(self, image: Array) -> Array:
        stamps = self._down.mT @ image.ravel()[self._pixels] @ self._across
        return np.tensordot(self._amounts.T, stamps, 1)
