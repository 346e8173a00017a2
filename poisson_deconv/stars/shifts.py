"""Stars between pixel centres.

A star is drawn on the sky's grid as the weights of an interpolating polynomial. Some of them are
negative, and once blurred they give the PSF moved to the star's position, with no extra width.
"""

from typing import NamedTuple

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.numerics.interpolation import weights
from poisson_deconv.stars.table import Stars


def tap_count(blur: Blur) -> int:
    """The number of pixels on each axis from which a star is interpolated.

    Too few widen the star, which biases its flux. Too many ring if the PSF falls to almost nothing
    in the pixels beside its peak.
    """
    return 12 if blur.shoulder > 0.24 else 4 if blur.shoulder > 0.05 else 2


def taps(positions: Array, count: int) -> tuple[Array, Array]:
    """The pixel of each star's first tap, and the taps, of shape (stars, 3, count + 2).

    The three rows are the weights, their derivative in the position, and their derivative in a
    variance added to the star's image, which is half of their second difference.
    """
    whole = np.floor(positions)
    rows = np.zeros((len(positions), 3, count + 2))
    rows[:, 0, 1:-1], rows[:, 1, 1:-1] = (
        weights(positions - whole, count, s) for s in (False, True)
    )
    rows[:, 2] = (np.roll(rows[:, 0], 1, 1) + np.roll(rows[:, 0], -1, 1)) / 2 - rows[:, 0]
    return whole.astype(int) - count // 2, rows


class Pattern(NamedTuple):
    """Stars as they are drawn: each is a square Σ down[k] ⊗ across[k] from its corner."""

    corners: Array
    down: Array
    across: Array

    @classmethod
    def of(cls, stars: Stars, count: int) -> "Pattern":
        """Use `count` taps along each axis. With two, a star is shared among four pixels."""
        (top, down), (left, across) = (taps(positions, count) for positions in stars.places.T)
        across = _mixing(stars) @ across * stars.fluxes[:, None, None]
        return cls(np.column_stack([top, left]), down, across)

    @property
    def size(self) -> int:
        return self.down.shape[2]


def drawn(pattern: Pattern, shape: Shape) -> Array:
    """The image of the pattern, on a periodic grid."""
    stamps = pattern.down.transpose(0, 2, 1) @ pattern.across
    rows, columns = (
        (first[:, None] + np.arange(pattern.size)) % side
        for first, side in zip(pattern.corners.T, shape, strict=True)
    )
    pixels = rows[:, :, None] * shape[1] + columns[:, None, :]
    sums = np.bincount(pixels.ravel(), stamps.ravel(), shape[0] * shape[1])
    return sums.reshape(shape).astype(float, copy=False)


def _mixing(stars: Stars) -> Array:
    """How much of each product of a row of `taps` down and one across makes a star's image."""
    mixing = np.zeros((stars.size, 3, 3))
    mixing[:, 0, 0] = 1
    mixing[:, 2, 0], mixing[:, 0, 2], mixing[:, 1, 1] = stars.shapes.T
    return mixing
