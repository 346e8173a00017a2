"""The extensions that an image's header refers to, copied for the output."""

import re
from typing import Any

import numpy as np
from astropy.io import fits

from poisson_deconv.io.fits.file import reading
from poisson_deconv.io.fits.hdus import is_table, name_of
from poisson_deconv.io.fits.header import clean_header
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.wcs import finer_position

# The stems of the cards that declare and locate each kind of distortion table.
_LOOKUPS = {"WCSDVARR": ("CPDIS", "DP", "CPERR"), "D2IMARR": ("D2IMDIS", "D2IM", "D2IMERR")}


def add_lookup_tables(
    source: FitsImage, header: fits.Header, tables: list[Any], factor: int = 1
) -> bool:
    """Copy to `tables` the distortion tables that `header` needs, and point it at the copies.

    Returns False if some are missing from the file; their cards are then removed.
    """
    complete = True
    for name, (kind, record, _) in _LOOKUPS.items():
        for axis in (1, 2):
            if str(header.get(f"{kind}{axis}", "")).lower() != "lookup":
                continue
            pointer = f"{record}{axis}.EXTVER"
            version = source.header.get(pointer, 1)
            found = [hdu for hdu in source.hdus if name_of(hdu) == name and hdu.ver == version]
            if found:
                with reading(source.name):
                    table = _finer_table(found[0], factor)
                table.name, table.ver = name, 1 + sum(other.name == name for other in tables)
                header[pointer] = table.ver
                tables.append(table)
            else:
                complete = False
                _drop_cards(header, name, axis)
    return complete


def drop_lookup_cards(header: fits.Header) -> None:
    """Remove the cards that point at distortion tables. Readers reject them if a table is gone."""
    for name, (kind, _, _) in _LOOKUPS.items():
        for axis in (1, 2):
            if str(header.get(f"{kind}{axis}", "")).lower() == "lookup":
                _drop_cards(header, name, axis)


def _drop_cards(header: fits.Header, name: str, axis: int) -> None:
    for keyword in set(header):
        if keyword.partition(".")[0] in (f"{stem}{axis}" for stem in _LOOKUPS[name]):
            del header[keyword]


def _finer_table(hdu: Any, factor: int) -> fits.ImageHDU:
    header = clean_header(hdu.header, hdu.data.ndim)
    for axis in range(1, hdu.data.ndim + 1):
        header[f"CRVAL{axis}"] = finer_position(header.get(f"CRVAL{axis}", 0.0), factor)
        header[f"CDELT{axis}"] = header.get(f"CDELT{axis}", 1.0) * factor
        header.setdefault(f"CRPIX{axis}", 0.0)
        header.setdefault(f"CTYPE{axis}", "")
    return fits.ImageHDU(hdu.data.astype(np.float32) * factor, header)


def axis_tables(source: FitsImage) -> list[Any]:
    """The tables that give the energy, or other coordinate, of each plane."""
    header = source.header
    wanted = {str(header[key]).upper() for key in header if re.fullmatch(r"PS\d_0[A-Z]?", key)}
    if source.cube_shape:
        wanted |= {str(header.get("BANDSHDU", "BANDS")).upper(), "EBOUNDS", "ENERGIES"}
    with reading(source.name):
        return [
            fits.BinTableHDU.from_columns(
                hdu.columns, clean_header(hdu.header, 0), name=name_of(hdu)
            )
            for hdu in source.hdus
            if is_table(hdu) and name_of(hdu) in wanted and hdu.data is not None
        ]
