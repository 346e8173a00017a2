"""FITS outputs, written by section in bounded memory."""

import bz2
import gzip
import io
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits

from poisson_deconv.io.atomic import final_name
from poisson_deconv.io.fits.cards import add_provenance, set_cards
from poisson_deconv.io.fits.checksum import ones_complement_sum, signed_header
from poisson_deconv.io.fits.companions import drop_lookup_cards
from poisson_deconv.io.fits.file import BLOCK, quietly
from poisson_deconv.io.fits.header import clean_header
from poisson_deconv.io.layout import Layout
from poisson_deconv.io.paths import Spec
from poisson_deconv.model.reasons import BITS, MEANINGS
from poisson_deconv.numerics.arrays import Array, Region, Shape

IMAGES = ("PRIMARY", "MODEL", "RESIDUAL", "POINTS", "EXTENDED", "SIGMA", "MASK", "ERROR")
_PER_FRAME = ("MODEL", "RESIDUAL", "MASK")
_CHUNK = 2**22


@dataclass(frozen=True)
class _Layer:
    header: fits.Header
    shape: Shape
    dtype: np.dtype[Any]
    start: int  # in the scratch file
    size: int


class ImageWriter:
    """Collects the output images section by section, until `finish` writes the file.

    MODEL, RESIDUAL and MASK exist once per frame, on its own grid; the others on the output grid.
    Pixels wait in a nameless file beside `path`, since the headers that precede them are known
    last. Their bits are inverted there, so that what was never written reads back as NaN.
    """

    def __init__(self, path: Spec, layout: Layout, names: Sequence[str], dtype: Any) -> None:
        self._path, self._layout = Path(path), layout
        self._layers: dict[tuple[str, int], _Layer] = {}
        fine = layout.header, layout.shape
        native = list(zip(layout.headers, layout.shapes, strict=True))
        end = 0
        for name in sorted({"PRIMARY", *names}, key=IMAGES.index):
            for frame, (cards, shape) in enumerate(native if name in _PER_FRAME else [fine]):
                kind = np.dtype(BITS if name == "MASK" else dtype).newbyteorder(">")
                header = _header(name, frame, cards, (*layout.cube_shape, *shape), kind)
                size = layout.planes * math.prod(shape) * kind.itemsize
                self._layers[name, frame] = _Layer(header, shape, kind, end, size)
                end += size
        self._scratch = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
        self._scratch.truncate(end)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.close()

    def write(
        self,
        name: str,
        plane: int,
        frame: int,
        region: Region,
        array: Array,
        chosen: Array | None = None,
    ) -> None:
        """Store `array`, or its `chosen` pixels, at `region` of that image."""
        layer = self._layers[name, frame]
        ny, nx = layer.shape
        rows, columns = range(ny)[region[0]], range(nx)[region[1]]
        if array.shape != (len(rows), len(columns)) or not 0 <= plane < self._layout.planes:
            raise ValueError(f"shape {array.shape} does not fit {name}, plane {plane}, {region}")
        for k, (row, values) in enumerate(zip(rows, array, strict=True)):
            ends = [0, len(values)]
            if chosen is not None:
                ends = np.flatnonzero(np.diff(chosen[k], prepend=False, append=False)).tolist()
            for start, stop in zip(ends[::2], ends[1::2], strict=True):
                pixel = (plane * ny + row) * nx + columns.start + start
                self._scratch.seek(layer.start + pixel * layer.dtype.itemsize)
                self._scratch.write(
                    (~values[start:stop].astype(layer.dtype).view(np.uint8)).tobytes()
                )

    def drop(self, name: str) -> None:
        self._layers = {key: layer for key, layer in self._layers.items() if key[0] != name}

    def label(self, name: str, cards: Mapping[str, Any]) -> None:
        """Add cards to the header of each image of that name."""
        for (own, _), layer in self._layers.items():
            if own == name:
                set_cards(layer.header, cards)

    def finish(self, primary: fits.Header, extensions: Sequence[Any] = ()) -> None:
        """Write the file, with this primary header, and `extensions` after its images."""
        self._layers["PRIMARY", 0] = replace(self._layers["PRIMARY", 0], header=primary.copy())
        with self._scratch, _open_output(self._path) as stream, quietly():
            for layer in self._layers.values():
                _declare_long_strings(layer.header)
                stream.write(signed_header(layer.header, ones_complement_sum(self._chunks(layer))))
                for chunk in self._chunks(layer):
                    stream.write(chunk)
                stream.write(bytes(-layer.size % BLOCK))
            for hdu in (*extensions, *self._layout.tables):
                stream.write(_serialise([fits.PrimaryHDU(), hdu.copy()])[1])

    def _chunks(self, layer: _Layer) -> Iterator[bytes]:
        self._scratch.seek(layer.start)
        for done in range(0, layer.size, _CHUNK):
            stored = self._scratch.read(min(_CHUNK, layer.size - done))
            yield (~np.frombuffer(stored, np.uint8)).tobytes()


def primary_header(
    layout: Layout, dtype: Any, settings: Mapping[str, Any], cards: Mapping[str, Any]
) -> fits.Header:
    """That of an output, with the `settings` that were in use and further `cards`."""
    shape = (*layout.cube_shape, *layout.shape)
    header = _header("PRIMARY", 0, layout.header, shape, np.dtype(dtype))
    with quietly():
        add_provenance(header, settings, cards)
    return header


def _header(
    name: str, frame: int, cards: fits.Header, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> fits.Header:
    axes = shape[::-1]
    header = fits.Header([("SIMPLE", True) if name == "PRIMARY" else ("XTENSION", "IMAGE")])
    header.update(BITPIX=(-8 if dtype.kind == "f" else 8) * dtype.itemsize, NAXIS=len(axes))
    header.update({f"NAXIS{axis}": side for axis, side in enumerate(axes, 1)})
    if name == "PRIMARY":
        header["EXTEND"] = True
    else:
        header.update(PCOUNT=0, GCOUNT=1, EXTNAME=name, EXTVER=frame + 1)
    with quietly():
        for card in cards.copy().cards:
            if name == "PRIMARY" or card.keyword not in ("", "COMMENT", "HISTORY"):
                header.append(card, end=True)
    if name == "RESIDUAL":
        header["BUNIT"] = ("", "data minus model, in standard deviations")
    if name == "MASK":
        header["BUNIT"] = ("", "bits that say why a pixel was left out")
        for reason, meaning in MEANINGS.items():
            header[f"BIT{reason.bit_length() - 1}"] = reason.name, f"{reason.value}: {meaning}"
    return header


def write_image(path: Spec, array: Array, header: fits.Header | None = None) -> None:
    """Write one image in its own type, with the descriptive and WCS cards of `header`."""
    with quietly():
        cards = clean_header(header or fits.Header(), array.ndim)
        drop_lookup_cards(cards)
    write_hdus(path, [fits.PrimaryHDU(array, cards)])


def write_hdus(path: Spec, hdus: list[Any]) -> None:
    with _open_output(path) as stream:
        stream.writelines(_serialise(hdus))


def _serialise(hdus: list[Any]) -> list[bytes]:
    """The bytes of each HDU, signed once astropy has made its last changes to the header."""
    buffer = io.BytesIO()
    with quietly():
        for hdu in hdus:
            _declare_long_strings(hdu.header)
        fits.HDUList(hdus).writeto(buffer, output_verify="silentfix+ignore")
        raw = buffer.getvalue()
        signed = []
        for hdu in fits.open(io.BytesIO(raw), do_not_scale_image_data=True):
            place = hdu.fileinfo()
            data = raw[place["datLoc"] : place["datLoc"] + place["datSpan"]]
            signed.append(signed_header(hdu.header, ones_complement_sum([data])) + data)
    return signed


def _declare_long_strings(header: fits.Header) -> None:
    if any(len(card.image) > 80 and card.image[80:88] == "CONTINUE" for card in header.cards):
        header["LONGSTRN"] = ("OGIP 1.0", "long strings go on in CONTINUE cards")


@contextmanager
def _open_output(path: Spec) -> Iterator[Any]:
    """A binary stream, packed if the final name ends in .gz or .bz2."""
    suffix = Path(final_name(path)).suffix.lower()
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open(path, "wb"))
        if suffix == ".gz":
            # Floats hardly pack, so higher levels cost time for nothing.
            stream = stack.enter_context(gzip.GzipFile("", "wb", 1, stream, mtime=0))
        elif suffix == ".bz2":
            stream = stack.enter_context(bz2.BZ2File(stream, "wb"))
        yield stream
