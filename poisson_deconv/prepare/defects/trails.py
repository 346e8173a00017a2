"""The trails of satellites and aircraft.

Seen from close by, a galaxy on edge or a jet can look like one. So what the inspector marks is
masked only if, over the whole frame, it is far longer than it is wide and quite straight.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array, Region, Shape
from poisson_deconv.prepare.defects.marks import AROUND

_GRAIN = 8  # marks that lie within about this many pixels of each other belong together
_SLENDER = 8.0  # the least length over the width
_FILLED = 0.75  # the least share of its length that is marked, since a row of stars has gaps
_SHORTEST, _SHARE = 200.0, 0.75  # the least length, unless it is this share of the frame's side


class Trail(NamedTuple):
    """A band: its middle, the unit vectors across and along it, and its half width and length."""

    middle: Array
    axes: Array
    halves: Array

    def covers(self, region: Region) -> Array:
        rows, columns = (at - by for at, by in zip(np.ogrid[region], self.middle, strict=True))
        across, along = (np.abs(rows * y + columns * x) for y, x in self.axes.T)
        return (across <= self.halves[0]) & (along <= self.halves[1])


def trails(points: Array, shape: Shape) -> list[Trail]:
    """The bands among the (row, column) of all the pixels that look like part of a trail."""
    if not len(points):
        return []
    grid, cells = np.zeros(np.array(shape) // _GRAIN + 1, bool), tuple((points // _GRAIN).T)
    grid[cells] = True
    labels = ndimage.label(ndimage.binary_dilation(grid, AROUND), AROUND)[0][cells]
    shortest, found = min(_SHORTEST, _SHARE * min(shape)), []
    for label in np.flatnonzero(np.bincount(labels) >= shortest):
        own = points[labels == label]
        while len(own) >= shortest:  # trails may cross
            trail, inside = _band(own)
            width, length = 2 * trail.halves
            along, across = ((own - trail.middle) @ trail.axes).T[::-1]
            filled = 2 * len(np.unique(along[np.abs(across) <= width / 3] // 2)) / length
            if length < max(shortest, _SLENDER * width) or filled < _FILLED:
                break
            found.append(trail)
            own = own[~inside]
    return found


def _band(points: Array) -> tuple[Trail, Array]:
    """The band that holds the most points, by Hough's transform, and which points it holds."""
    some = points[:: len(points) // 2000 + 1]
    angles = np.linspace(0, np.pi, 360, endpoint=False)
    offsets = some @ [np.cos(angles), np.sin(angles)]
    bins = ((offsets - offsets.min()) / _GRAIN).astype(int)
    counts = [np.bincount(column) for column in bins.T]
    best = int(np.argmax([count.max() for count in counts]))
    near = some[np.abs(bins[:, best] - counts[best].argmax()) <= 1]
    for _ in range(3):
        middle, axes = near.mean(axis=0), np.linalg.eigh(np.cov(near.T))[1]
        across, along = ((points - middle) @ axes).T
        half = 2 * np.median(np.abs((near - middle) @ axes[:, 0])) + 0.5
        inside = np.abs(across) <= 1.5 * half
        near = points[inside]
    first, last = along[inside].min() - _GRAIN, along[inside].max() + _GRAIN
    halves = np.array([1.5 * half, (last - first) / 2])
    return Trail(middle + axes[:, 1] * (first + last) / 2, axes, halves), inside
