"""A list of sources."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array, Shape


class Stars(NamedTuple):
    """A table with one row for each source, in the pixels and the unit of the dataset's sky.

    places: (row, column), continuous.
    shapes: the second moments (yy, xx, xy) by which its image is wider than the PSF. A star's are
        small, and stand for an error in the PSF.
    knots: which rows are not stars but compact pieces of the extended light.
    anchors: the place at which the user has said that there is a star, or else NaN.
    factors: its flux in each frame over `fluxes`; a single column if they are all 1.
    """

    places: Array
    fluxes: Array
    shapes: Array
    knots: Array
    anchors: Array
    factors: Array

    @classmethod
    def at(cls, places: Array, fluxes: Array, shapes: Array | None = None) -> "Stars":
        """Stars, or knots if they have `shapes`."""
        count = len(fluxes)
        return cls(
            np.array(places, float).reshape(count, 2),
            np.array(fluxes, float),
            np.zeros((count, 3)) if shapes is None else shapes,
            np.full(count, shapes is not None),
            np.full((count, 2), np.nan),
            np.ones((count, 1)),
        )

    @classmethod
    def none(cls) -> "Stars":
        return cls.at(np.zeros((0, 2)), np.zeros(0))

    @property
    def size(self) -> int:
        return len(self.fluxes)

    @property
    def given(self) -> Array:
        return np.isfinite(self.anchors[:, 0])

    def points(self) -> "Stars":
        """Plain stars with the same places and fluxes."""
        return Stars.at(self.places, self.fluxes)

    def rows(self, chosen: Array | slice) -> "Stars":
        return Stars(*(column[chosen] for column in self))

    def plus(self, *others: "Stars") -> "Stars":
        width = max(one.factors.shape[1] for one in (self, *others))
        parts = (one._replace(factors=one.factors * np.ones(width)) for one in (self, *others))
        return Stars(*map(np.concatenate, zip(*parts, strict=True)))

    def anchored(self, shape: Shape) -> "Stars":
        """The same, with each given place on the star that is nearest to it.

        A given star could otherwise slide off to a neighbour, while another takes its place.
        """
        rows, others = np.flatnonzero(self.given), np.flatnonzero(~self.given & ~self.knots)
        if not (len(rows) and len(others)):
            return self
        anchors, wanted = self.anchors.copy(), self.anchors[rows]
        rivals = others[nearest(self.places[others], wanted, shape, np.inf, 1)[:, 0]]
        own, theirs = (
            np.linalg.norm(separations(wanted, self.places[k], shape), axis=1)
            for k in (rows, rivals)
        )
        moved = np.flatnonzero(theirs < own)
        moved = moved[np.unique(rivals[moved], return_index=True)[1]]
        anchors[rows[moved]], anchors[rivals[moved]] = np.nan, wanted[moved]
        return self._replace(anchors=anchors)

    def in_frame(self, frame: int) -> "Stars":
        """The sources with the fluxes that they have in this frame."""
        fluxes = self.fluxes * self.factors[:, frame % self.factors.shape[1]]
        return self._replace(fluxes=fluxes, factors=np.ones((self.size, 1)))


def nearest(places: Array, centres: Array, shape: Shape, reach: float, most: int) -> Array:
    """For each centre, the indices of the nearest places within `reach`, and then -1.

    The grid is periodic.
    """
    if not (len(places) and len(centres)):
        return np.full((len(centres), most), -1)
    from scipy.spatial import KDTree

    # -1e-17 wraps to the side itself. SciPy's balanced tree recurses without end on equal places.
    tree = KDTree(np.mod(places, shape) % shape, boxsize=shape, balanced_tree=False)
    found = tree.query(
        np.mod(centres, shape) % shape, range(1, most + 1), distance_upper_bound=reach
    )
    return np.where(found[1] < len(places), found[1], -1)


def neighbours(places: Array, shape: Shape, reach: float, most: int) -> Array:
    """The same for the places themselves, each of which is left out of its own row."""
    found = nearest(places, places, shape, reach, most + 1)
    # Two sources in one place may come in either order.
    return np.where(found == np.arange(len(places))[:, None], found[:, :1], found)[:, 1:]


def separations(places: Array, others: Array, shape: Shape) -> Array:
    """The shortest step from each place to the other, on a periodic grid."""
    half = np.array(shape) / 2
    return (others - places + half) % shape - half
