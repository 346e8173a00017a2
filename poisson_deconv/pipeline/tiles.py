"""Cutting a large image into overlapping tiles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.methods.base import default_levels
from poisson_deconv.model.grid import reach
from poisson_deconv.model.observation import PER_PIXEL, Observation, stars_within
from poisson_deconv.model.reasons import Reason
from poisson_deconv.numerics.arrays import Array, Region, Shape, whole
from poisson_deconv.prepare.inputs import Inputs

_LARGEST = 1100  # the side, in output pixels, of the largest square that `auto` does in one piece
_TILE = 850  # and of the default's tiles, which several workers hold at once
_WHOLE_FRAMES, _FRAMES = 2, 1.5  # the frames up to which that holds, for a whole image and a tile
_FIXED_TILE = 768  # the other methods stop tile by tile, so other tiles would change their results
_BORDERS = 100  # roughly the pixels that a tile's margins and gap add to its side


class Tile(NamedTuple):
    """A `window` that is restored, and its `core` that is kept. A window may pass the edge."""

    core: Region
    window: Region

    @property
    def inner(self) -> Region:
        """The core within the window."""
        return shifted(self.core, -self.window[0].start, -self.window[1].start)


def shifted(region: Region, rows: int, columns: int, scale: int = 1) -> Region:
    down, across = (
        slice((part.start + by) * scale, (part.stop + by) * scale)
        for part, by in zip(region, (rows, columns), strict=True)
    )
    return down, across


def plan_tiles(inputs: Inputs) -> list[Tile]:
    """The tiles in which the image is restored. A single tile means that it is done whole."""
    settings, shape = inputs.settings, inputs.shape
    side = "off" if settings.tile == "auto" and inputs.is_bare else settings.tile
    # The default holds some fifty arrays for each frame, so many frames need smaller tiles.
    frames = len(inputs.shapes) * len(inputs.plane_groups[0]) * settings.is_adaptive
    scale = settings.upsample * max(frames / _FRAMES, 1) ** 0.5
    pixels = math.prod(shape) * settings.upsample**2
    if side == "auto" and pixels * max(frames / _WHOLE_FRAMES, 1) > _LARGEST**2:
        side = max(int((_TILE if settings.is_adaptive else _FIXED_TILE) / scale), 64)
    if isinstance(side, str) or side >= max(shape):
        return [Tile(whole(shape), whole(shape))]
    if len(inputs.shapes) > 1 and settings.boundary != "open":
        if settings.tile == "auto" and pixels <= _LARGEST**2:
            return [Tile(whole(shape), whole(shape))]
        raise InputError("a joint fit in tiles needs --boundary open; use that or --tile off")
    border = margin(inputs)
    cut = _cut_evenly if settings.tile == "auto" and settings.is_adaptive else cut_up
    return [with_margin(core, border, shape, settings.boundary) for core in cut(shape, side)]


def _cut_evenly(shape: Shape, side: int) -> Iterator[Region]:
    """An even number of regions of at most this square's area, so that two cores end together."""
    area, most = side**2, -(-shape[0] // side) + 1
    counts = [(rows, -(-shape[1] * -(-shape[0] // rows) // area)) for rows in range(1, most + 1)]
    counts = [(rows, columns + rows * columns % 2) for rows, columns in counts]
    return _cut(shape, min(counts, key=lambda n: np.prod(np.multiply(n, _BORDERS) + shape)))


def cut_up(shape: Shape, side: int) -> Iterator[Region]:
    """Regions of nearly equal size, at most `side` across, that cover the image."""
    return _cut(shape, [-(-size // side) for size in shape])


def _cut(shape: Shape, counts: Sequence[int]) -> Iterator[Region]:
    rows, columns = (
        [slice(*ends) for ends in pairwise(size * k // count for k in range(count + 1))]
        for size, count in zip(shape, counts, strict=True)
    )
    return product(rows, columns)


def margin(inputs: Inputs) -> int:
    """How far a pixel's influence carries: through the PSF, then through the coarsest wavelet."""
    frames = product({0, inputs.planes - 1}, range(len(inputs.shapes)))
    blur = max(reach(inputs.psf(*at), 0.99, axis) for at in frames for axis in (0, 1))
    blur += math.ceil(2 * float(inputs.settings.resolution))
    # Centred on the guide, the broad scales hardly move, so their influence is shorter.
    prior = (1 if inputs.settings.is_guided else 3) * 2 ** levels(inputs)
    return -(-(blur + prior) // inputs.settings.upsample)


def levels(inputs: Inputs) -> int:
    """The number of wavelet levels that the whole image would have. Every tile uses it."""
    return inputs.settings.levels or default_levels(inputs.shape, inputs.settings)


def with_margin(core: Region, margin: int, shape: Shape, boundary: str) -> Tile:
    rows, columns = (
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        if boundary == "open"
        else slice(part.start - margin, part.stop + margin)
        for part, size in zip(core, shape, strict=True)
    )
    return Tile(core, (rows, columns))


def frame_units(inputs: Inputs, plane: int) -> list[float]:
    """The deepest exposure of each frame over the whole plane, which every tile must share."""
    peaks = np.zeros((len(inputs.shapes), 2))
    for patch in cut_up(inputs.shape, _LARGEST):
        found = [
            (np.max(o.exposure), np.max(o.flat)) if o.size else (0, 0)
            for o in inputs.read(plane, patch, blurred=False)
        ]
        peaks = np.maximum(peaks, found)
    return list(peaks.prod(axis=1).tolist())


def read_window(
    inputs: Inputs, plane: int, window: Region, units: Sequence[float]
) -> list[Observation]:
    return [
        replace(o, unit=unit) for o, unit in zip(_read(inputs, plane, window), units, strict=True)
    ]


def _read(inputs: Inputs, plane: int, window: Region) -> list[Observation]:
    """Past the image's edges, a periodic sky wraps round and a zero one is unexposed."""
    if all(
        part.start >= 0 and part.stop <= size
        for part, size in zip(window, inputs.shape, strict=True)
    ):
        return inputs.read(plane, window)
    rows, columns = (list(_runs(*pair)) for pair in zip(window, inputs.shape, strict=True))
    blocks = [[inputs.read(plane, (down, across))[0] for across in columns] for down in rows]

    def stitched(name: str) -> Array:
        return np.block(
            [[np.broadcast_to(getattr(o, name), o.shape) for o in row] for row in blocks]
        )

    maps: dict[str, Any] = {name: stitched(name) for name in PER_PIXEL}
    if blocks[0][0].stars is not None:
        maps["stars"] = _stitched_stars(blocks)
    seen = replace(blocks[0][0], **maps).under(inputs.kernels(plane, window))
    if inputs.settings.boundary != "zero":
        return [seen]
    image = shifted(whole(inputs.shape), -window[0].start, -window[1].start)
    inside, stars = replace(seen, offset=(0, 0)).within(image), seen.stars
    if stars is not None:
        stars = stars_within(stars, image) + [part.start for part in image]
    seen = replace(seen, exposure=seen.exposure * inside, stars=stars)
    return [seen.without(~inside, Reason.UNEXPOSED)]


def _stitched_stars(blocks: list[list[Observation]]) -> Array:
    tops = accumulate((row[0].shape[0] for row in blocks), initial=0)
    lefts = list(accumulate((o.shape[1] for o in blocks[0]), initial=0))
    return np.concatenate(
        [
            np.add(o.stars, (top, left))
            for row, top in zip(blocks, tops, strict=False)
            for o, left in zip(row, lefts, strict=False)
            if o.stars is not None
        ]
    )


def _runs(part: slice, size: int) -> Iterator[slice]:
    """The stretches of an axis that `part` crosses as it wraps round."""
    start = part.start
    while start < part.stop:
        length = min(size - start % size, part.stop - start)
        yield slice(start % size, start % size + length)
        start += length
