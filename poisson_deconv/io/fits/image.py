"""One HDU of an open file, whose pixels are read by section."""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io import limits
from poisson_deconv.io.fits.colour import bands_of, has_colour_last, with_colour_first
from poisson_deconv.io.fits.file import open_fits, reading, sides
from poisson_deconv.io.fits.hdus import choose_hdu, is_image, name_of, require_image, shape_of
from poisson_deconv.io.fits.header import clean_header, number, unused_sip
from poisson_deconv.io.missions import panstarrs
from poisson_deconv.io.paths import Held, Spec, location, split_spec
from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Array, Region, Shape, strips, whole

_SAMPLE_ROWS = 16


class FitsImage:
    """The HDU that `spec` means in the given role. The file stays open as long as `stack`.

    notes: whatever was unusual in how the file holds it.
    is_bare: whether it came as an array alone.
    """

    def __init__(self, spec: Spec, role: str, stack: ExitStack, index: int | None = None) -> None:
        self.path, selector = split_spec(spec)
        selector = selector if index is None else str(index)
        held = spec if isinstance(spec, Held) else Held("")
        self._spec, self.location, self.is_bare = spec, location(spec), held.is_bare
        self.role, self.was_named = role, selector is not None
        file = open_fits(self.path, stack, held.content)
        self.hdus, self.stream = file.hdus, file.stream
        self.notes: list[Note] = []
        if file.damage:
            text = f"{file.damage}. This run uses only what comes before HDU {len(self.hdus)}"
            self.notes.append(Note("hdu", text, True))
        self._binned: Array | None = None
        self._softening: tuple[float, float] | None = None
        with reading(self.path):
            self.index = choose_hdu(file, selector, role, self.path)
            self.hdu = self.hdus[self.index]
            self.name = f"{self.path}[{self.index}]" if self.index else str(self.path)
            axes = shape_of(self.hdu) if is_image(self.hdu) else (0, 0)
            self._colour_last = has_colour_last(axes, self.hdu.header)
            axes = (axes[2], *axes[:2]) if self._colour_last else axes
            self.shape: Shape = axes[-2], axes[-1]
            self.planes: int = math.prod(axes[:-2])
            self.cube_shape: tuple[int, ...] = axes[:-2] if self.planes > 1 else ()
            primary = self.hdus[0].header if self.index else None
            self.header = clean_header(self.hdu.header, 2 + len(self.cube_shape), primary)
            softening = panstarrs.softening(self.hdu.header) if is_image(self.hdu) else None
        if self.planes > limits.MAX_PLANES:
            raise InputError(
                f"{self.name}: has {self.planes} planes, over the limit of {limits.MAX_PLANES}; "
                "split the cube"
            )
        if self._colour_last:
            self._take_as_colour()
        is_picture = self._colour_last or self.hdu.header.get("BITPIX") == 8
        self.bands = bands_of(self.cube_shape, self.header, is_picture)
        if role == "image" and unused_sip(self.hdu.header):
            text = (
                "its SIP distortion is not applied or passed on, since CTYPE1 does not end in -SIP"
            )
            self.notes.append(Note("wcs", f"{self.name}: {text}"))
        if softening and np.all(np.abs(self.sample()) < panstarrs.LARGEST_STORED):
            self._softening = softening
            text = f"{self.name}: made linear, as BSOFTEN and BOFFSET say that it is asinh-scaled"
            self.notes.append(Note("units", text))

    def _take_as_colour(self) -> None:
        self.header = with_colour_first(self.header)
        text = f"{self.name}: its shortest axis is read as colour, and each colour as a plane"
        if self.planes == 4 and np.unique(self.sample(3)).size <= 2:
            self.planes, self.cube_shape = 3, (3,)
            text += "; the fourth holds only opacity, and is left out"
        self.notes.append(Note("hdu", text))

    def sibling(self, index: int, role: str, stack: ExitStack) -> "FitsImage":
        """Another HDU of the same file."""
        return FitsImage(self._spec, role, stack, index)

    def require_image(self) -> None:
        require_image(self.hdus, self.index, self.path)

    def hold(self, image: Array) -> None:
        """Serve `image` as this HDU's pixels, as for an event list once it is binned."""
        self._binned = image
        self.shape = image.shape[0], image.shape[1]

    def read(self, plane: int, region: Region) -> Array:
        """The physical values in a region as float64, with NaN for blank pixels.

        An HDU that holds a single image gives it for every plane.
        """
        if self._binned is not None:
            return self._binned[region].astype(np.float64)
        rows, columns = region
        if not self.hdu.shape:
            value = number(self.hdu.header, "PIXVALUE") or 0.0
            return np.full((rows.stop - rows.start, columns.stop - columns.start), value)
        leading = np.unravel_index(plane % self.planes, self.hdu.shape[:-2] or (1,))
        index = tuple(map(int, leading))[: len(self.hdu.shape) - 2]
        values = np.empty((rows.stop - rows.start, columns.stop - columns.start))
        header = self.hdu.header
        with reading(self.name):
            blank = header.get("BLANK")
            # Whole rows are one read each strip, where part rows are one read each row.
            for strip in strips((rows.stop, self.shape[1]), rows.start):
                if self._colour_last:
                    raw = self.hdu.section[strip].reshape(-1, *self.hdu.shape[1:])
                    raw = raw[:, columns, plane % self.planes]
                else:
                    raw = self.hdu.section[(*index, strip)].reshape(-1, self.shape[1])[:, columns]
                part = values[strip.start - rows.start : strip.stop - rows.start]
                part[:] = _scaled(raw, number(header, "BSCALE"), number(header, "BZERO"))
                if raw.dtype.kind in "iu" and isinstance(blank, int):
                    part[raw == blank] = np.nan
            return panstarrs.linear(values, *self._softening) if self._softening else values

    def sample(self, plane: int = 0) -> Array:
        """The finite values in a few rows from all over the image."""
        height, width = self.shape
        rows = range(0, height, math.ceil(height / _SAMPLE_ROWS))
        values = np.array([self.read(plane, np.s_[row : row + 1, 0:width]) for row in rows])
        return values[np.isfinite(values)]

    def read_all(self, limit: int = limits.MAX_WHOLE_PIXELS) -> Array:
        """All the planes, as an array of shape (planes, rows, columns)."""
        if self.planes * math.prod(self.shape) > limit:
            raise InputError(
                f"{self.name}: {sides(self.cube_shape + self.shape)} pixels is over the limit of "
                f"{limit} for the {self.role}; cut out a part"
            )
        return np.stack([self.read(plane, whole(self.shape)) for plane in range(self.planes)])

    def record(self) -> dict[str, Any]:
        return {
            "path": str(self.location),
            "hdu": self.index,
            "extname": name_of(self.hdu),
            "shape": [*self.cube_shape, *self.shape],
        }


def _scaled(raw: Array, scale: float | None, zero: float | None) -> Array:
    if zero == 2**63 and raw.dtype.kind == "i":  # uint64: adding in floats would lose the counts
        return (raw.astype(np.uint64) ^ np.uint64(2**63)) * (scale or 1.0)
    return raw.astype(np.float64) * (scale or 1.0) + (zero or 0.0)


def read_image(spec: Spec) -> tuple[Array, Any]:
    """A whole image or cube as float64, and its header cleaned for use in an output."""
    with ExitStack() as stack:
        source = FitsImage(spec, "image", stack)
        source.require_image()
        return source.read_all().reshape(source.cube_shape + source.shape), source.header
