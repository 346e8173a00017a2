"""Open a FITS file, packed or not, and find how much of it is whole."""

import bz2
import gzip
import io
import itertools
import lzma
import math
import os
import re
import tempfile
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from astropy.io import fits

from poisson_deconv.errors import InputError, RunError
from poisson_deconv.io import limits
from poisson_deconv.io.paths import open_local

BLOCK = 2880
_CHUNK, _STEP = 2**24, 2**16
_PACKERS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_PICTURES = {
    b"XISF": "XISF",
    b"II*\0": "TIFF",
    b"MM\0*": "TIFF",
    b"II+\0": "TIFF",
    b"MM\0+": "TIFF",
    b"\x89PNG": "PNG",
    b"\xff\xd8\xff": "JPEG",
}
# Neither the warning filters nor a file's position can be shared between threads.
_LOCK = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Hide astropy's remarks on non-standard files: what matters is reported as a Note."""
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Report in one line the many kinds of exception that a damaged file raises in astropy."""
    try:
        with quietly():
            yield
    except (InputError, RunError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(
            f"{name}: the FITS file is damaged or truncated ({cause}); fetch or write it again"
        ) from None


class Opened(NamedTuple):
    """The whole HDUs of a file, with their data unread and unscaled, and its bytes.

    damage: what is wrong with the file after those HDUs, as an error's text, if anything is.
    lost: the name of the HDU at which the damage begins, if its header could be read.
    """

    hdus: list[Any]
    stream: BinaryIO
    damage: str = ""
    lost: str = ""


def is_fits(path: Path) -> bool:
    """Whether the file begins as FITS does, plain or packed."""
    with open_local(path) as stream:
        return stream.read(8).startswith((b"SIMPLE", *_PACKERS))


def open_fits(path: Path, stack: ExitStack, content: bytes | None = None) -> Opened:
    """Open a file, or the `content` that stands for one, whose first HDU is whole."""
    stream = stack.enter_context(io.BytesIO(content) if content else open_local(path))
    start, is_cut = stream.read(8), False
    stream.seek(0)
    if not start:
        raise InputError(f"{path}: the file is empty; fetch or write it again")
    for magic, unpack in _PACKERS.items():
        if start.startswith(magic):
            stream, is_cut = _unpacked(unpack(stream), path, stack)
    _check_signature(stream.read(8), path)
    opened = _whole_hdus(_mended(stream), path)
    if len(opened.hdus) > limits.MAX_HDUS:
        raise InputError(f"{path}: has more HDUs than the limit of {limits.MAX_HDUS}; split it")
    place = opened.hdus[-1].fileinfo()
    opened.stream.seek(place["datLoc"] + place["datSpan"])
    if not opened.damage and (is_cut or opened.stream.read(BLOCK).strip(b"\0 \r\n")):
        text = f"{path}: HDU {len(opened.hdus)} is damaged or truncated; fetch the file again"
        return opened._replace(damage=text)
    return opened


def _whole_hdus(stream: BinaryIO, path: Path) -> Opened:
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    hdus: list[Any] = []
    name = ""
    try:
        with reading(path):
            # No memory map: the pages it touches would count against the process.
            found = fits.open(stream, memmap=False, do_not_scale_image_data=True, uint=False)
            for hdu in itertools.islice(found, limits.MAX_HDUS + 1):
                name = str(hdu.name).strip().upper()
                _check_size(hdu, size, path)
                hdus.append(hdu)
                name = ""
    except InputError as error:
        if not hdus:
            raise
        return Opened(hdus, stream, str(error), name)
    return Opened(hdus, stream)


def _mended(stream: BinaryIO) -> BinaryIO:
    """Repair an STDPSF file, and leave any other as it is.

    Some of them lack the END card, and others have a stray block after their data.
    """
    stream.seek(0)
    start = stream.read(3 * BLOCK)
    if b"NXPSFS" not in start.upper() or stream.seek(0, os.SEEK_END) > _CHUNK:
        return stream
    cards = (start[at : at + 80] for at in range(0, len(start), 80))
    text = list(takewhile(lambda card: card.isascii() and card.decode().isprintable(), cards))
    header = b"".join(text).partition(b"END".ljust(80))[0]
    sides = re.findall(rb"NAXIS\d  = *(\d+)", header)
    if len(sides) != 3 or not re.search(rb"BITPIX  = *-32", header):
        return stream
    size = 4 * math.prod(map(int, sides))
    stream.seek(max(len(text) // 36, 1) * BLOCK)
    data = stream.read(min(size + -size % BLOCK, _CHUNK))
    header += b"END".ljust(80)
    return io.BytesIO(header + b" " * (-len(header) % BLOCK) + data)


def _check_signature(start: bytes, path: Path) -> None:
    for magic, kind in _PICTURES.items():
        if start.startswith(magic):
            raise InputError(
                f"{path}: is {kind}, not a FITS file; export the image as linear FITS, "
                "before any stretch"
            )
    if not start.startswith(b"SIMPLE"):
        raise InputError(
            f"{path}: not a FITS file; give FITS, plain or packed with gzip, bzip2 or xz"
        )


def _check_size(hdu: Any, file_size: int, path: Path) -> None:
    """Refuse an HDU that is too large, or that claims more data than the file holds."""
    if not hasattr(hdu, "fileinfo"):
        raise InputError(f"{path}: has an HDU that is not standard FITS; write it again")
    shape = hdu.shape if hdu.is_image and not isinstance(hdu, fits.GroupsHDU) else ()
    too_wide = len(shape) > 1 and max(shape) > limits.MAX_SIDE
    if too_wide or math.prod(shape) > limits.MAX_PIXELS:
        raise InputError(
            f"{path}: its header claims {sides(shape)} pixels, over the limit of "
            f"{limits.MAX_PIXELS} in all and {limits.MAX_SIDE} a side; cut out a part"
        )
    if min(shape, default=0) < 0:
        raise ValueError("an axis has a negative length")
    place = hdu.fileinfo()
    # Some programs leave out the padding of the last block.
    needed = place["datSpan"] - BLOCK + 1 if isinstance(hdu, fits.CompImageHDU) else hdu.size
    if needed > 0 and place["datLoc"] + needed > file_size:
        raise InputError(f"{path}: the file is truncated at {file_size} bytes; fetch it again")


def sides(shape: tuple[int, ...]) -> str:
    """A shape in FITS order, width first."""
    return "×".join(map(str, reversed(shape)))


def _unpacked(packed: Any, path: Path, stack: ExitStack) -> tuple[BinaryIO, bool]:
    """A copy that can be read by section, and whether the packed file ended too soon.

    The copy is in memory if it is small, and else in a nameless file.
    """
    broken = InputError(f"{path}: the compressed file is damaged or truncated; fetch it again")
    is_cut = False

    def read() -> bytearray:
        nonlocal is_cut
        chunk = bytearray()
        try:
            while not is_cut and len(chunk) < _CHUNK and (part := packed.read1(_STEP)):
                chunk += part
        except EOFError:  # unlike other damage, this casts no doubt on what came before
            is_cut = True
        except (OSError, zlib.error, lzma.LZMAError):
            raise broken from None
        return chunk

    with packed:
        chunk = read()
        if is_cut and len(chunk) < BLOCK:
            raise broken
        _check_signature(bytes(chunk[:8]), path)
        if len(chunk) < _CHUNK:
            return io.BytesIO(chunk), is_cut
        try:
            with tempfile.TemporaryFile() as copy:
                while chunk:
                    copy.write(chunk)
                    if copy.tell() > limits.MAX_UNPACKED_BYTES:
                        raise InputError(
                            f"{path}: unpacks to over the limit of "
                            f"{limits.MAX_UNPACKED_BYTES >> 30} GiB; cut out a part"
                        )
                    chunk = read()
                copy.seek(0)
                return stack.enter_context(os.fdopen(os.dup(copy.fileno()), "rb")), is_cut
        except OSError as error:
            raise RunError(
                f"{path}: cannot be unpacked ({error.strerror}); set TMPDIR to a folder with room"
            ) from None
