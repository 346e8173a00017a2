"""A list of stars."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array


class Stars(NamedTuple):
    """A table with one row for each star, in the pixels and the unit of the dataset's sky.

    places: (row, column), continuous.
    shapes: the small second moments (yy, xx, xy) by which the star's image differs from the PSF.
    misfits: the variance, for each photon of its light, by which it differs beyond that.
    """

    places: Array
    fluxes: Array
    shapes: Array
    misfits: Array

    @classmethod
    def at(cls, places: Array, fluxes: Array) -> "Stars":
        return cls(
            places.astype(float),
            fluxes.astype(float),
            np.zeros((len(fluxes), 3)),
            np.zeros(len(fluxes)),
        )

    @classmethod
    def none(cls) -> "Stars":
        return cls.at(np.zeros((0, 2)), np.zeros(0))

    @property
    def size(self) -> int:
        return len(self.fluxes)

    def rows(self, chosen: Array | slice) -> "Stars":
        return Stars(*(column[chosen] for column in self))

    def plus(self, other: "Stars") -> "Stars":
        return Stars(*map(np.concatenate, zip(self, other, strict=True)))


def neighbours(places: Array, shape: tuple[int, int], reach: float, most: int) -> Array:
    """The indices of the nearest others within `reach` on a periodic grid; -1 where none is."""
    if len(places) < 2:
        return np.full((len(places), most), -1)
    from scipy.spatial import KDTree

    inside = np.mod(places, shape) % shape  # a tiny negative number wraps to the side itself
    found = KDTree(inside, boxsize=shape).query(inside, most + 1, distance_upper_bound=reach)[1]
    # Two stars in one place may come in either order.
    found = np.where(found == np.arange(len(places))[:, None], found[:, :1], found)[:, 1:]
    return np.where(found < len(places), found, -1)
