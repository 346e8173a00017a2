"""A region of the result's pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.model.note import first_few
from poisson_deconv.numerics.arrays import Array, Region, Shape


class Aperture(NamedTuple):
    """The share of each pixel that is inside, for a box whose first pixel is at `corner`.

    hull: the same with any holes filled, and with the other rings of its shape.
    """

    name: str
    corner: tuple[int, int]
    shares: Array
    hull: Array

    def around(self, margin: int, upsample: int, shape: Shape) -> Region:
        """The detector's pixels, of a frame of this shape, within `margin` of them from the box."""
        rows, columns = (
            slice(
                max(start // upsample - margin, 0), min(-(-(start + side) // upsample) + margin, n)
            )
            for start, side, n in zip(self.corner, self.shares.shape, shape, strict=True)
        )
        return rows, columns

    def places(self, upsample: int) -> Array:
        """The (row, column) of the detector's pixels that it covers."""
        return np.unique((np.argwhere(self.shares) + self.corner) // upsample, axis=0)

    def moved(self, rows: int, columns: int) -> "Aperture":
        return self._replace(corner=(self.corner[0] + rows, self.corner[1] + columns))

    def drawn(self, shape: tuple[int, ...]) -> Array:
        """Its shares and its hull on images of this shape."""
        images = np.zeros((2, *shape))
        rows, columns = np.nonzero(self.hull)
        y, x = rows + self.corner[0], columns + self.corner[1]
        inside = (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
        images[:, y[inside], x[inside]] = np.array([self.shares, self.hull])[
            :, rows[inside], columns[inside]
        ]
        return images


def with_hull(parts: Sequence[tuple[str, Array, Array]]) -> list[Aperture]:
    """The rings or sectors of one shape, each given by its name, its corner and its shares."""
    start = np.min([corner for _, corner, _ in parts], axis=0)
    stop = np.max([corner + shares.shape for _, corner, shares in parts], axis=0)
    images = [np.pad(one, np.c_[at - start, stop - at - one.shape]) for _, at, one in parts]
    hull = np.maximum(np.max(images, axis=0), ndimage.binary_fill_holes(np.sum(images, 0) >= 0.5))
    corner = int(start[0]), int(start[1])
    return [Aperture(one[0], corner, image, hull) for one, image in zip(parts, images, strict=True)]


def unmeasured(source: str, names: Array, fluxes: Array) -> list[str]:
    """A warning that names the regions which gave no flux, if there are any."""
    lost = list(dict.fromkeys(names[np.isnan(fluxes)].tolist()))
    text = (
        f"{source}: {len(lost)} region(s) lie where there are no data, or are wholly excluded "
        f"({first_few(lost)}); check their coordinates and their coordinate system"
    )
    return [text] * bool(lost)
