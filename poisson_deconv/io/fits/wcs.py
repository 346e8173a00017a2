"""World coordinates: reading them, and carrying them to a finer grid."""

import math
import re
from typing import Any

import numpy as np
from astropy.io import fits

from poisson_deconv.io.fits.file import quietly
from poisson_deconv.io.fits.header import axes_of, clean_header, number, wcs_keys

_ARCSEC = {"deg": 3600.0, "arcmin": 60.0, "arcsec": 1.0, "mas": 1e-3, "rad": 648000 / math.pi}
_MAIN = re.compile(r"(?!LT).*\d$")  # of the cards for an axis: not IRAF's, nor another system's
_DISTORTION = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)$|CPDIS|CPERR|D[PQ]\d|D2IM|WCSAXES$")
# Cards that scale with a pixel's side, and by which power of it.
_SIZES = {
    **dict.fromkeys(("XPIXELSZ", "YPIXELSZ", "PIXSCALE", "PIXELSCL", "SECPIX"), 1),
    **dict.fromkeys(("PIXSCAL1", "PIXSCAL2", "SECPIX1", "SECPIX2", "XPIXSZ", "YPIXSZ"), 1),
    **dict.fromkeys(("PIXAR_SR", "PIXAR_A2"), 2),
    **dict.fromkeys(("CNPIX1", "CNPIX2", "A_DMAX", "B_DMAX"), -1),
    **dict.fromkeys(("CPERR1", "CPERR2", "D2IMERR1", "D2IMERR2"), -1),
}


def celestial_wcs(header: fits.Header, tables: list[Any], axes: int = 2) -> Any:
    """The coordinates of the first axes with their distortions; None unless they are the sky's."""
    if "CTYPE1" not in header and "PLTRAH" not in header:
        return None
    from astropy import log
    from astropy.wcs import WCS

    level = log.level
    log.setLevel("ERROR")  # its advice on SIP goes to stdout
    try:
        with quietly():
            wcs = WCS(clean_header(header, axes), fits.HDUList([fits.PrimaryHDU(), *tables]))
            return wcs if wcs.has_celestial else None
    except (ValueError, KeyError, TypeError, MemoryError):  # WCSLIB's ways to reject a header
        return None
    finally:
        log.setLevel(level)


def without_wcs(header: fits.Header) -> fits.Header:
    """A copy that lacks the cards which an astropy WCS writes, and would clash with."""
    kept = (c for c in header.copy().cards if not (axes_of(c.keyword) and _MAIN.match(c.keyword)))
    return fits.Header([card for card in kept if not _DISTORTION.match(card.keyword)])


def _steps(header: fits.Header) -> Any:
    """The matrix from pixels to world coordinates."""

    def matrix(stem: str, diagonal: float) -> Any:
        cells = [[number(header, f"{stem}{i}_{j}") for j in (1, 2)] for i in (1, 2)]
        values = np.array(cells, dtype=float)
        return np.where(np.isnan(values), diagonal * np.eye(2), values)

    if np.linalg.det(steps := matrix("CD", 0.0)):
        return steps
    width, angle = number(header, "CDELT1") or 1.0, math.radians(number(header, "CROTA2") or 0)
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return turn @ np.diag([width, number(header, "CDELT2") or width]) @ matrix("PC", 1.0)


def sky_matrix(header: fits.Header) -> Any:
    """The matrix from pixels to the sky, or None if the axes are not projected sky coordinates."""
    steps = _steps(header)
    return (
        steps
        if re.match(r".{4}-\w{3}", str(header.get("CTYPE1"))) and np.linalg.det(steps)
        else None
    )


def physical_transform(header: fits.Header) -> tuple[Any, Any]:
    """The matrix and offset that take IRAF's physical (x, y) to the image's, both from 1."""
    cells = [[number(header, f"LTM{i}_{j}") or 0.0 for i in (1, 2)] for j in (1, 2)]
    matrix = np.array(cells)
    if not np.linalg.det(matrix):
        matrix = np.diag([step or 1.0 for step in matrix.diagonal()])
    return matrix, np.array([number(header, f"LTV{k}") or 0.0 for k in (1, 2)])


def detector_origin(header: fits.Header) -> tuple[float, float]:
    """The (row, column) on the detector of the first pixel, by IRAF's physical coordinates."""
    matrix, offset = physical_transform(header)
    column, row = np.linalg.solve(matrix, 1 - offset).tolist()
    return row, column


def detector_binning(header: fits.Header) -> tuple[float, float]:
    """The rows and columns of the detector that one pixel holds."""
    columns, rows = (1 / np.linalg.norm(physical_transform(header)[0], axis=1)).tolist()
    return rows, columns


def pixel_scale(header: fits.Header) -> float | None:
    """The side of a pixel in arcseconds, whatever its rotation."""
    area = abs(np.linalg.det(_steps(header)))
    axis, unit = str(header.get("CTYPE1", "")), str(header.get("CUNIT1", "")).lower()
    on_sky = bool(re.match(r"RA|DEC|.L(ON|AT)|..L[NT]", axis))
    # A step of 1 is the default of a header without a scale.
    if not area or not (on_sky or unit or (not axis and area < 1)) or (area == 1 and not unit):
        return None
    arcsec = _ARCSEC.get("deg" if unit.startswith("deg") or not unit else unit)
    return math.sqrt(area) * arcsec if arcsec else None


def finer_position(position: float, factor: int) -> float:
    """A FITS pixel coordinate on a grid `factor` times finer with the same outer edges."""
    return factor * (position - 0.5) + 0.5


def finer_header(native: fits.Header, factor: int) -> fits.Header:
    """The header for pixels that are `factor` times smaller.

    TPV and TNX distortions act after the matrix, so their cards need no change.
    """
    header = native.copy()
    if factor == 1:
        return header
    for key in wcs_keys(header):
        has_cd = any(f"CD{i}_{j}{key}" in header for i in (1, 2) for j in (1, 2))
        for axis in (1, 2):
            reference, step = f"CRPIX{axis}{key}", f"CDELT{axis}{key}"
            header[reference] = finer_position(header.get(reference, 0.0), factor)
            if step in header or not has_cd:
                header[step] = header.get(step, 1.0) / factor
    if any(keyword.startswith(("LTV", "LTM")) for keyword in header):
        for axis in (1, 2):
            header.setdefault(f"LTM{axis}_{axis}", 1.0)
            header[f"LTV{axis}"] = finer_position(number(header, f"LTV{axis}") or 0.0, factor)
    for keyword in set(header):
        if re.fullmatch(r"(DATA|TRIM|BIAS)SEC|CCDSUM", keyword):
            del header[keyword]
        elif (power := _power(keyword)) and number(header, keyword) is not None:
            value = header[keyword]
            value = float(value) if isinstance(value, str) else value
            header[keyword] = value / factor**power if power > 0 else value * factor**-power
    return header


def _power(keyword: str) -> int:
    if re.fullmatch(r"CD\d_[12][A-Z]?", keyword):
        return 1
    if re.fullmatch(r"LTM[12]_[12]", keyword):
        return -1
    if sip := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", keyword):
        return int(sip[1]) + int(sip[2]) - 1
    return _SIZES.get(keyword, 0)
