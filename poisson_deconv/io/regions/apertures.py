"""Regions as apertures on the result's pixels."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from regions import CompoundPixelRegion, PixCoord, PixelRegion

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.header import Header
from poisson_deconv.io.regions.coordinates import Coordinates
from poisson_deconv.io.regions.outlines import outlines, outside, overlap
from poisson_deconv.io.regions.shapes import AREAS, RegionFile
from poisson_deconv.model.aperture import Aperture, with_hull
from poisson_deconv.numerics.arrays import Array, Shape

_SAMPLES, _MOST_SAMPLES = 8, 2**24  # across a pixel, and in all


class Outline(NamedTuple):
    """A region to measure on the input's pixels, and those that are cut out of it.

    shape: a number that the rings or sectors of one shape share.
    """

    label: str
    region: Any
    holes: Sequence[Any]
    shape: int


def file_outlines(file: RegionFile, header: Header | None = None, wcs: Any = None) -> list[Outline]:
    """One for each region, ring and sector. One without a text is known by its number."""
    rows: list[tuple[int, str, Any]] = []
    cuts: list[tuple[range | None, Any]] = []
    number = 0
    for index, shape in enumerate(file.shapes):
        if shape.kind not in AREAS:
            continue
        try:
            pieces = outlines(shape, Coordinates(shape.frame, header or Header(), wcs))
            if shape.role == "within" and (len(pieces) > 1 or not rows):
                raise ValueError("only a single area can narrow a region; give each its own line")
        except ValueError as error:
            raise InputError(f"{file.name}, {shape.kind} in {shape.where}: {error}") from None
        if shape.role == "region":
            rows += [
                (index, shape.label or str(k), one) for k, one in enumerate(pieces, number + 1)
            ]
        elif shape.role == "cut":
            cuts += [(shape.scope, one) for one in pieces]
        else:
            last = rows[-1][0]
            rows = [(k, name, overlap(one, *pieces) if k == last else one) for k, name, one in rows]
            continue
        number += len(pieces) * (shape.role == "region" or shape.scope is None)
    return [
        Outline(
            label, region, [hole for scope, hole in cuts if scope is None or index in scope], index
        )
        for index, label, region in rows
    ]


def object_outlines(regions: Iterable[Any], wcs: Any) -> list[Outline]:
    """The same for objects of the `regions` package. Excluded ones are cut out of all others."""
    kept, holes = [], []
    for number, region in enumerate(regions, 1):
        text = region.meta.get("text")
        label = str(number if text in (None, "") else text)
        if not isinstance(region, PixelRegion):
            # The package would take ecliptic axes for equatorial ones.
            if wcs is None or wcs.wcs.lngtyp not in ("RA", "GLON"):
                raise InputError(
                    f"regions: region {label} is in sky coordinates, but the image has no "
                    "equatorial or galactic WCS; give its to_pixel(wcs)"
                )
            region = region.to_pixel(wcs)
        if not (isinstance(region, CompoundPixelRegion) or region.area > 0):
            raise InputError(f"regions: region {label} has no area; give a circle, box or the like")
        try:
            _bounds(region)
        except (ValueError, OverflowError):
            raise InputError(f"regions: region {label} has no finite place; correct it") from None
        if region.meta.get("include", True):
            kept.append((label, region))
        else:
            holes.append(region)
    if not kept:
        raise InputError("regions: all are excluded; add one to measure")
    return [Outline(label, region, holes, k) for k, (label, region) in enumerate(kept)]


def _bounds(region: Any) -> Any:
    """A compound's own box would also hold the parts that can only take away from it."""
    if isinstance(region, CompoundPixelRegion) and region.operator is outside:
        return _bounds(region.region1)
    if isinstance(region, CompoundPixelRegion) and region.operator is np.logical_and:
        first = _bounds(region.region1)
        return first.intersection(_bounds(region.region2)) or first
    return region.bounding_box


def apertures(outlines: Sequence[Outline], shape: Shape, upsample: int) -> list[Aperture]:
    """The outlines on an image of this shape, whose pixels are made `upsample` times finer."""
    groups = groupby(outlines, lambda outline: outline.shape)
    parts = ([_shares(outline, shape, upsample) for outline in group] for _, group in groups)
    return [one for group in parts for one in with_hull(group)]


def _shares(outline: Outline, shape: Shape, upsample: int) -> tuple[str, Array, Array]:
    box, n = _bounds(outline.region), upsample
    ends = np.clip([[box.iymin, box.ixmin], [box.iymax, box.ixmax]], 0, shape) * n
    sides = ends[1] - ends[0]
    count = int(np.clip((_MOST_SAMPLES / max(sides.prod(), 1)) ** 0.5, 1, _SAMPLES))
    rows, columns = ((np.arange(a * count, b * count) + 0.5) / (n * count) - 0.5 for a, b in ends.T)
    shares = np.zeros(sides)
    if sides.all():
        places = PixCoord(*np.meshgrid(columns, rows))
        inside = outline.region.contains(places)
        for hole in outline.holes:
            if box.intersection(_bounds(hole)) is not None:
                inside &= ~hole.contains(places)
        shares = inside.reshape(sides[0], count, sides[1], count).mean(axis=(1, 3))
    return outline.label, ends[0], shares
