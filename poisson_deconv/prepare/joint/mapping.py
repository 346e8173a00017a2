"""Where the pixels of one frame lie in the first."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array, Point, Region, Shape
from poisson_deconv.numerics.interpolation import sampling

_STEP, _MOST_NODES, _TAPS = 32, 130, 4
_SHIFT = 0.03  # pixels by which a plain shift may miss, anywhere in a frame


class Mapping(NamedTuple):
    """The (row, column) in the first frame of a lattice, which reaches past a frame of `shape`.

    nodes: of shape (2, rows, columns). Node (1, 1) is pixel (0, 0), and they are `step` apart.
    """

    nodes: Array
    step: float
    shape: Shape

    @classmethod
    def of(cls, function: Callable[[Array], Array], shape: Shape) -> "Mapping | None":
        """`function` maps an array of shape (2, n), and may fail far from the first frame.

        The result is None if it fails nearly everywhere.
        """
        step = max(min(_STEP, min(shape) / 2), max(shape) / _MOST_NODES)
        own = step * (np.indices([int(side / step) + _TAPS for side in shape]) - 1.0)
        nodes = function(own.reshape(2, -1)).reshape(own.shape)
        known = np.isfinite(nodes).all(axis=0)
        if known.sum() < _TAPS:
            return None
        design = np.array([*own, np.ones(known.shape)])
        affine = np.linalg.lstsq(design[:, known].T, nodes[:, known].T)[0]
        return cls(np.where(known, nodes, np.tensordot(affine.T, design, 1)), step, shape)

    @classmethod
    def linear(cls, matrix: Array, shape: Shape) -> "Mapping":
        """For  place = matrix @ (row, column, 1)."""
        mapping = cls.of(lambda own: matrix[:, :2] @ own + matrix[:, 2:], shape)
        assert mapping
        return mapping

    def at(self, rows: Array, columns: Array) -> Array:
        """The places of all these rows and columns, of shape (2, rows, columns)."""
        down, across = (
            sampling(np.asarray(axis) / self.step + 1, count, _TAPS)
            for axis, count in zip((rows, columns), self.nodes.shape[1:], strict=True)
        )
        return down @ self.nodes @ across.T

    def of_places(self, places: Array) -> Array:
        """The same for a list of (row, column), roughly."""
        nodes = (places / self.step + 1).T
        return np.transpose(
            [ndimage.map_coordinates(one, nodes, order=1, mode="nearest") for one in self.nodes]
        )

    def over(self, region: Region) -> Array:
        return self.at(*(np.arange(part.start, part.stop) for part in region))

    def tangent(self, region: Region) -> Array:
        """The matrix, as in `linear`, that holds at the middle of this region of the frame."""
        middle = np.array([(part.start + part.stop - 1) / 2 for part in region])
        square = self.at(*(middle[:, None] + [0, 1]))
        slopes = np.column_stack([square[:, 1, 0], square[:, 0, 1]]) - square[:, 0, :1]
        return np.column_stack([slopes, square[:, 0, 0] - slopes @ middle])

    def moved(self, matrix: Array) -> "Mapping":
        """With  matrix @ (row, column, 1)  added to each place."""
        places = np.array([*self.nodes, np.ones(self.nodes.shape[1:])])
        return self._replace(nodes=self.nodes + np.tensordot(matrix, places, 1))

    @property
    def shift(self) -> Point | None:
        """Where pixel (0, 0) lies, if the frame is merely shifted."""
        lines = [np.linspace(0, side - 1, 9) for side in self.shape]
        steps = (self.at(*lines) - np.meshgrid(*lines, indexing="ij")).reshape(2, -1)
        if np.hypot(*(steps - steps.mean(axis=1, keepdims=True))).max() > _SHIFT:
            return None
        # A thousandth of a pixel is below any WCS's accuracy, and whole shifts then stay whole.
        row, column = (round(float(mean), 3) + 0.0 for mean in steps.mean(axis=1))
        return row, column

    def under(self, region: Region) -> Region | None:
        """The smallest region of the frame that holds all its pixels in this one of the first."""
        reach = max(np.abs(np.diff(self.nodes, axis=axis)).max() for axis in (1, 2))
        near = np.all(
            [
                (at > p.start - 1 - reach) & (at < p.stop + reach)
                for at, p in zip(self.nodes, region, strict=True)
            ],
            axis=0,
        )
        if not near.any():
            return None
        rows, columns = (
            np.arange(side)[max(int((k.min() - 2) * self.step), 0) : int(k.max() * self.step) + 1]
            for k, side in zip(np.nonzero(near), self.shape, strict=True)
        )
        places = zip(self.at(rows, columns), region, strict=True)
        inside = np.all([(at >= p.start - 0.5) & (at < p.stop - 0.5) for at, p in places], axis=0)
        if not inside.any():
            return None
        rows, columns = rows[inside.any(axis=1)].tolist(), columns[inside.any(axis=0)].tolist()
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def described(matrix: Array) -> str:
    """How a frame with these slopes differs from the first, in words."""
    area, words = float(np.linalg.det(matrix)), []
    (a, b), (c, d) = matrix * [1, np.sign(area)]
    if area < 0:
        words.append("mirrored")
    if abs(angle := math.degrees(math.atan2(b - c, a + d))) >= 0.005:
        words.append(f"turned by {angle:.2f} degrees")
    if abs(abs(area) ** 0.5 - 1) >= 5e-5:
        words.append(f"with pixels {abs(area) ** 0.5:.4f} times as large")
    return ", ".join(words) or "distorted"


def turned(kernel: Array, matrix: Array) -> Array:
    """A kernel on other pixels, in which a step s between its own is  matrix @ s."""
    halves = np.ceil(np.abs(matrix) @ (np.array(kernel.shape) // 2) - 1e-6).astype(int)
    halves = np.minimum(
        halves, int(max(kernel.shape) // 2 * np.abs(np.linalg.det(matrix)) ** 0.5) + 1
    )
    steps = np.indices(2 * halves + 1) - halves[:, None, None]
    places = (
        np.tensordot(np.linalg.inv(matrix), steps, 1) + (np.array(kernel.shape) // 2)[:, None, None]
    )
    found = ndimage.map_coordinates(kernel, places, order=5, mode="grid-constant").clip(0)
    return found / found.sum()
