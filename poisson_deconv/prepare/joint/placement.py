"""How one frame's pixels, depth and sky relate to those of the first."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from poisson_deconv.model.observation import PER_PIXEL, Observation
from poisson_deconv.model.reasons import Reason
from poisson_deconv.model.warp import Warp
from poisson_deconv.numerics.arrays import Array, Point, Region, Shape
from poisson_deconv.prepare.joint.mapping import Mapping, turned
from poisson_deconv.psf.variation import decomposed
from poisson_deconv.scene.optics import Optics

_FAR = 2.0  # pixels; a PSF that was moved further would leave the window in which a star is fitted


class Placement(NamedTuple):
    """position: where pixel (0, 0) lies in the first frame, unless the frame needs a `mapping`.

    scale: its photons from a sky that gives the first frame one.
    skies: for each plane, its further photons a pixel, as in `Relation`.
    bands: for each plane, the step from a pixel to where its light belongs.
    """

    position: Point = (0.0, 0.0)
    mapping: Mapping | None = None
    scale: float = 1.0
    skies: Array | None = None
    bands: Array | None = None

    @property
    def offset(self) -> tuple[int, int]:
        return round(self.position[0]), round(self.position[1])

    def shift(self, plane: int) -> Point:
        """The step by which the PSF must move the light, for what `offset` leaves out."""
        down, across = (0.0, 0.0) if self.bands is None else self.bands[plane].tolist()
        down, across = np.subtract((down, across), self.whole_step(plane)).tolist()
        return self.offset[0] - self.position[0] - down, self.offset[1] - self.position[1] - across

    def whole_step(self, plane: int) -> Array:
        step = np.zeros(2) if self.bands is None else self.bands[plane]
        return np.rint(step * (np.abs(step) > _FAR)).astype(int)

    def aligned(
        self, read: Callable[[Region], Observation], plane: int, own: Region, shape: Shape
    ) -> Observation:
        """The part `own` of a plane, after any whole pixels of its band's step."""
        steps = self.whole_step(plane)
        if not steps.any() and all(part.stop <= n for part, n in zip(own, shape, strict=True)):
            return read(own)
        wanted = [np.arange(part.start, part.stop) - k for part, k in zip(own, steps, strict=True)]
        rows, columns = (at.clip(0, side - 1) for at, side in zip(wanted, shape, strict=True))
        seen = read((slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)))
        index, maps = np.ix_(rows - rows[0], columns - columns[0]), vars(seen)
        seen = replace(seen, **{k: maps[k][index] for k in PER_PIXEL if np.ndim(maps[k])})
        return seen.without(~np.outer(rows == wanted[0], columns == wanted[1]), Reason.UNEXPOSED)

    def under(self, region: Region, shape: tuple[int, int]) -> Region | None:
        """The pixels of a frame of this shape that lie in `region` of the first, if any."""
        if self.mapping:
            return self.mapping.under(region)
        rows, columns = (
            slice(max(part.start - offset, 0), min(part.stop - offset, side))
            for part, offset, side in zip(region, self.offset, shape, strict=True)
        )
        return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None

    def placed(
        self, seen: Observation, plane: int, own: Region, region: Region, optics: Optics | None
    ) -> Observation:
        """The part `own` of the frame, as it lies on `region` of the first, and under its PSF."""
        corner = np.array([part.start for part in region])
        seen = replace(seen, exposure=seen.exposure * self.scale)
        if self.mapping is None:
            offset = np.add(self.offset, [part.start for part in own]) - corner
            seen = replace(seen, offset=(int(offset[0]), int(offset[1])))
            places = [axis + at for axis, at in zip(np.ogrid[own], self.position, strict=True)]
            if optics:
                seen = seen.under(optics.over(own, self.shift(plane)))
        else:
            places = list(self.mapping.over(own))
            seen = _warped(
                seen, np.array(places), self.mapping, own, region, optics, self.shift(plane)
            )
        if self.skies is None or not self.skies[plane].any():
            return seen
        down, across, level = self.skies[plane]
        sky = level + down * places[0] + across * places[1] if down or across else level
        background = seen.background + sky
        # It is the first frame that says how far below zero the sky may go.
        return replace(seen, background=background, leeway=max(float(np.min(background)), 0))


def _warped(
    seen: Observation,
    places: Array,
    mapping: Mapping,
    own: Region,
    region: Region,
    optics: Optics | None,
    shift: Point,
) -> Observation:
    """Flat-fielding evens out the areas of the pixels, so that of the middle one serves for all."""
    middle = mapping.tangent((slice(0, mapping.shape[0]), slice(0, mapping.shape[1])))
    rows, columns = (np.arange(part.start, part.stop) for part in region)
    places = (places - [[[rows[0]]], [[columns[0]]]]).astype(np.float32)
    warp = Warp(places, abs(float(np.linalg.det(middle[:, :2]))), (len(rows), len(columns)))
    outside = ~warp.within((slice(0, len(rows)), slice(0, len(columns))))
    seen, deepest = seen.without(outside, Reason.UNEXPOSED), float(np.max(seen.exposure))
    flat = seen.flat * seen.exposure / (deepest or 1)
    seen = replace(seen, exposure=deepest, flat=flat, warp=warp)
    if not optics:
        return seen
    tangent = mapping.tangent(own)

    def kernel_at(place: Point) -> Array:
        row, column = np.linalg.solve(tangent[:, :2], place - tangent[:, 2]).tolist()
        row, column = np.clip([row, column], 0, np.array(mapping.shape) - 1).tolist()
        return turned(optics.kernel_at((row + 1, column + 1), shift=shift), tangent[:, :2])

    if not optics.varies:
        return replace(seen, psf=kernel_at((rows.mean(), columns.mean())))
    psf, variation = decomposed(kernel_at, rows, columns)
    return replace(seen, psf=psf, variation=variation)
