"""The grids on which an output's images lie, and their headers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from astropy.io import fits

from poisson_deconv.io.fits.colour import Bands, bands_of
from poisson_deconv.io.fits.companions import add_lookup_tables, axis_tables
from poisson_deconv.io.fits.header import clean_header
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.wcs import celestial_wcs, finer_header
from poisson_deconv.io.fits.zero_points import rescale_zero_points
from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Shape


@dataclass
class Layout:
    """The grids of a result, which may have finer pixels than the first frame.

    cube_shape: the leading axes.
    shape, header: of the result's grid.  shapes, headers: of each frame's own.
    tables: the extensions that the headers refer to.
    bands: those of a colour image.
    notes: for each frame, what its header had to go without.
    """

    cube_shape: tuple[int, ...]
    shape: Shape
    header: fits.Header
    shapes: list[Shape]
    headers: list[fits.Header]
    tables: list[Any]
    bands: Bands | None
    notes: list[list[Note]] = field(default_factory=list)

    @classmethod
    def of(
        cls, images: Sequence[FitsImage], upsample: int, exposure: FitsImage | float | None
    ) -> Self:
        """For a result that is divided by the `exposure`."""
        first, tables = images[0], axis_tables(images[0])
        header, notes = finer_header(first.header, upsample), []
        add_lookup_tables(first, header, tables, upsample)
        _set_output_unit(header, exposure)
        headers = [image.header.copy() for image in images]
        for image, own in zip(images, headers, strict=True):
            text = f"{image.name}: its distortion tables are missing; the WCS goes without them"
            notes.append([] if add_lookup_tables(image, own, tables) else [Note("wcs", text, True)])
        notes[0] += rescale_zero_points(header, exposure, first.name)
        shape = first.shape[0] * upsample, first.shape[1] * upsample
        shapes = [image.shape for image in images]
        return cls(first.cube_shape, shape, header, shapes, headers, tables, first.bands, notes)

    def as_bands(self) -> Self:
        """The same with its frames as the planes of a cube, on the first one's pixels."""
        names = [str(one.get("FILTER", "")).strip() for one in self.headers]
        header, own = (clean_header(one, 3) for one in (self.header, self.headers[0]))
        for one in (header, own):
            one.remove("FILTER", ignore_missing=True)
            one.update({f"BAND{k}": name for k, name in enumerate(names) if all(names)})
        shape, shapes = (len(names),), self.shapes[:1]
        cube = replace(self, cube_shape=shape, header=header, shapes=shapes, headers=[own])
        return replace(cube, bands=bands_of(shape, header))

    @property
    def planes(self) -> int:
        return math.prod(self.cube_shape)

    @property
    def upsample(self) -> int:
        return self.shape[0] // self.shapes[0][0]

    @cached_property
    def wcs(self) -> Any:
        """The celestial WCS of the result's grid, or None."""
        return celestial_wcs(self.header, self.tables)

    def frame_wcs(self, frame: int) -> Any:
        return celestial_wcs(self.headers[frame], self.tables)


def _set_output_unit(header: fits.Header, exposure: FitsImage | float | None) -> None:
    unit = str(header.get("BUNIT", "")).strip()
    if exposure is None:
        return
    divisor = (
        str(exposure.header.get("BUNIT", "")).strip() if isinstance(exposure, FitsImage) else ""
    )
    if divisor:
        header["BUNIT"] = f"{unit or 'count'} / ({divisor})"
    elif unit:
        del header["BUNIT"]
        header.add_comment(f"Values are {unit} divided by an exposure of unstated unit")
