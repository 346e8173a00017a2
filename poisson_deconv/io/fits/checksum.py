"""The FITS checksum, over data that arrive in pieces; astropy's needs them whole."""

from collections.abc import Iterable

import numpy as np
from astropy.io import fits

_MASK = 0xFFFFFFFF
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def ones_complement_sum(chunks: Iterable[bytes], total: int = 0) -> int:
    """The sum of 32-bit words with the carries added back in, as FITS defines it.

    Each chunk but the last must hold whole words.
    """
    for chunk in chunks:
        total += int(np.frombuffer(chunk + bytes(-len(chunk) % 4), ">u4").sum(dtype=np.uint64))
    while total > _MASK:
        total = (total & _MASK) + (total >> 32)
    return total


def signed_header(header: fits.Header, datasum: int) -> bytes:
    """The header's blocks, with the cards that make the whole HDU sum to all ones."""
    header["CHECKSUM"] = ("0" * 16, "HDU checksum")
    header["DATASUM"] = (str(datasum), "data unit checksum")
    total = ones_complement_sum([header.tostring().encode("ascii")], datasum)
    header["CHECKSUM"] = _encode(~total & _MASK)
    return header.tostring().encode("ascii")


def _encode(value: int) -> str:
    """Spread each byte over four letters or digits that add up to it."""
    codes = [0] * 16
    for place, byte in enumerate(value.to_bytes(4, "big")):
        parts = [ord("0") + byte // 4] * 4
        parts[0] += byte % 4
        for first in (0, 2):
            while _PUNCTUATION.intersection(parts[first : first + 2]):
                parts[first] += 1
                parts[first + 1] -= 1
        codes[place::4] = parts
    # The value starts in column 12, one byte before a word boundary.
    return bytes(codes[-1:] + codes[:-1]).decode()
