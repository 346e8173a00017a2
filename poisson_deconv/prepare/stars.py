"""The stars that the user lists, from a table's rows to places on the first frame's pixels."""

import os
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.dates import julian_year
from poisson_deconv.io.fits.sky import frame_of, named_frame, pixels_in
from poisson_deconv.io.paths import Held
from poisson_deconv.io.star_columns import (
    AXES,
    DEGREES,
    DEGREES_A_YEAR,
    EPOCHS,
    KEYS,
    MOTIONS,
    PIXELS,
    PLANES,
    YEARS,
    Axes,
    StarColumns,
)
from poisson_deconv.io.tables import read_columns
from poisson_deconv.model.note import Note, first_few
from poisson_deconv.model.observation import stars_within
from poisson_deconv.numerics.arrays import Array, Region, Shape

_SAME_STAR = 0.1  # detector pixels, within which no fit could share the light between two stars
_EDGE = 1e-6  # by which a star on the image's very edge is moved inside it
_LATEST_YEAR = 3000  # a larger epoch is a modified Julian date


class Target(NamedTuple):
    """The first frame's shape and planes, and the upsampling and sky WCS of the result.

    is_banded: whether the planes share their stars.
    mjd: the frame's date.
    """

    shape: Shape
    planes: int
    upsample: int
    wcs: Any = None
    is_banded: bool = False
    mjd: float | None = None


class GivenStars(NamedTuple):
    """places: each star's (row, column) in the first frame, from 0.

    planes: the plane of each, from 0; None if every star is in every plane.
    record: the entry for the log.
    """

    places: Array
    planes: Array | None
    notes: list[Note]
    record: dict[str, Any]

    def within(self, plane: int, region: Region) -> Array:
        own = self.places if self.planes is None else self.places[self.planes == plane]
        return stars_within(own, region)


def given_stars(spec: str, target: Target) -> GivenStars:
    """A file counts pixels and planes from 1, as the catalog that a run writes does."""
    if isinstance(spec, Held):
        return _in_table(spec.content, str(spec), target)
    if spec.isalpha() and not os.path.lexists(spec):
        raise InputError(f"stars {spec}: no such file; give auto, none or the path of a table")
    table = read_columns(spec, KEYS)
    stars = _placed(StarColumns(table.named, spec), 1, target)
    if table.comments:
        stars.notes.append(
            Note("stars", f"{spec}: line(s) {first_few(table.comments)} are comments, not stars")
        )
    return stars


def _in_table(table: Any, name: str, target: Target) -> GivenStars:
    """A table in memory counts from 0, as `Result.catalog` does."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    if not (fields or hasattr(table, "keys")):
        raise InputError(
            f"{name} cannot be {type(table).__name__}; give auto, none, a path, "
            "or a table such as {'x': [...], 'y': [...]}"
        )
    named = [(key, table[key]) for key in fields or table.keys()]
    return _placed(StarColumns(named, name), 0, target)


def _placed(columns: StarColumns, first: int, target: Target) -> GivenStars:
    """`first` is the number of the first pixel and plane, under our own names for them."""
    name, (axes, reason) = columns.name, _chosen_axes(columns, target.wcs)
    has_planes, notes = columns.has("plane"), list[Note]()
    used = list(map(columns.title, [axes.x, axes.y, *["plane"] * has_planes]))
    if axes.is_sky:
        x, y, notes = _from_sky(columns, axes, target)
    else:
        start = first if axes.first is None else axes.first
        x, y = (columns.numbers(key, PIXELS) - start for key in (axes.x, axes.y))
        reason += f", as the input's pixels from {start}" * (axes.frame == "input")
    scale = 1 if axes.frame == "input" else target.upsample
    places = (np.column_stack([y, x]) + 0.5) / scale - 0.5
    planes = columns.numbers("plane", PLANES) - first if has_planes else np.zeros(len(places))
    ends = np.subtract(target.shape, 0.5)
    inside = np.all((places >= -0.5) & (places <= ends), axis=1)
    inside &= np.isin(planes, range(target.planes))
    places, by_plane = places.clip(_EDGE - 0.5, ends - _EDGE), has_planes and not target.is_banded
    kept = np.flatnonzero(inside)[_distinct(np.column_stack([places, planes * by_plane])[inside])]

    rows, lost, merged = len(places), int((~inside).sum()), int(inside.sum()) - kept.size
    text = f"{name}: gives {kept.size} star(s) by {' and '.join(used[:2])}{reason}"
    text += ", each in its own plane" if by_plane else ", which the bands share" * has_planes
    notes.insert(0, Note("stars", text + f"; {merged} duplicate(s) merged" * bool(merged)))
    if lost:
        text = (
            f"{name}: {lost} of {rows} rows lie outside the image or have no position, and are "
            f"left out; check their {', '.join(used)}"
        )
        notes.append(Note("stars", text, True))
    elif not rows:
        notes.append(Note("stars", f"{name}: has no rows; check that it is the right table", True))
    record = {"columns": used, "rows": rows, "used": kept.size, "left_out": lost, "merged": merged}
    return GivenStars(places[kept], planes[kept] if by_plane else None, notes, record)


def _chosen_axes(columns: StarColumns, wcs: Any) -> tuple[Axes, str]:
    """The sky comes first, since it also holds for a table from another image or upsampling."""
    found = [axes for axes in AXES if columns.has(axes.x, axes.y)]
    sky, pixels = (next((a for a in found if a.is_sky == kind), None) for kind in (True, False))

    def titles(axes: Axes) -> str:
        return f"{columns.title(axes.x)} and {columns.title(axes.y)}"

    if sky and wcs is not None and frame_of(wcs) is not None:
        return sky, f", which come before its {titles(pixels)}" if pixels else ""
    if pixels:
        return pixels, f", since the image has no WCS for its {titles(sky)}" if sky else ""
    if sky:
        raise InputError(
            f"{columns.name}: the image has no WCS by which to place {titles(sky)}; give x and y"
        )
    raise InputError(
        f"{columns.name}: has neither x and y nor ra and dec columns; give a FITS, VOTable, ECSV "
        "or text table that names one pair"
    )


def _from_sky(columns: StarColumns, axes: Axes, target: Target) -> tuple[Array, Array, list[Note]]:
    """The x and y in the result, from 0, and a note on any proper motions."""
    frame = frame_of(target.wcs) if axes.frame == "own" else named_frame(axes.frame)
    longitude = columns.numbers(axes.x, DEGREES, axes.frame in ("icrs", "fk4"))
    latitude, notes = columns.numbers(axes.y, DEGREES), []
    if motions := next((pair for pair in MOTIONS if columns.has(*pair)), None):
        years, note = _years_since(columns, axes, target.mjd)
        east, north = (np.nan_to_num(columns.numbers(k, DEGREES_A_YEAR) * years) for k in motions)
        longitude, latitude = longitude + east / np.cos(np.radians(latitude)), latitude + north
        notes.append(note)
    return *pixels_in(target.wcs, frame, longitude, latitude), notes


def _years_since(columns: StarColumns, axes: Axes, mjd: float | None) -> tuple[Array | float, Note]:
    """The time from each star's position to the frame, or 0 if that is unknown."""
    key = next(filter(columns.has, EPOCHS), None)
    if mjd is None or key is None or axes.frame != "icrs":
        cause = "the table has no epoch for its ra and dec; add a ref_epoch column"
        if mjd is None:
            cause = "the image has no date; add DATE-OBS or MJD-OBS to it"
        text = f"{columns.name}: its proper motions are not applied, since {cause}"
        return 0.0, Note("stars", text, True)
    epochs, year = columns.numbers(key, YEARS), julian_year(mjd)
    text = f"{columns.name}: its stars are moved by their proper motions to the year {year:.2f}"
    return year - np.where(epochs > _LATEST_YEAR, julian_year(epochs), epochs), Note("stars", text)


def _distinct(points: Array) -> Array:
    """The indices of the points that do not repeat an earlier one."""
    from scipy.spatial import KDTree

    # Each small cell keeps one, or the number of pairs would be quadratic in the repeats.
    firsts = np.sort(np.unique(points // (_SAME_STAR / 2), axis=0, return_index=True)[1])
    pairs = KDTree(points[firsts]).query_pairs(_SAME_STAR, output_type="ndarray")
    return np.delete(firsts, pairs[:, 1])
