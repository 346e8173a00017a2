"""Colour pictures: which cubes are, the order of their bands, and those saved with colour last."""

import re
from typing import NamedTuple

from astropy.io import fits

from poisson_deconv.io.fits.header import axes_of

_LEAST_SIDE = 8
_BY_WAVELENGTH = "ubgvrizyjhk"
_OF_CAMERAS = re.compile("RGB|BAYERPAT|XPIXSZ|FOCALLEN|ROWORDER|COLORSPC|STACKCNT|SIRIL|PIXINSIGHT")


class Bands(NamedTuple):
    """names: of a colour image's planes.  red_first: whether they go from red to blue."""

    names: list[str]
    red_first: bool


def bands_of(
    cube_shape: tuple[int, ...], header: fits.Header, is_picture: bool = False
) -> Bands | None:
    """None unless it is in colour. Cameras and pictures begin with red, and surveys with blue."""
    if not is_colour(cube_shape, header):
        return None
    count = max(cube_shape)
    if names := _band_names(header, count):
        first, last = (_BY_WAVELENGTH.find(name[0].lower()) for name in (names[0], names[2]))
        return Bands(names, first > last >= 0)
    if is_picture or _OF_CAMERAS.search(repr(header).upper()):
        return Bands(["red", "green", "blue", "plane 4"][:count], True)
    return Bands([f"plane {k + 1}" for k in range(count)], False)


def _band_names(header: fits.Header, count: int) -> list[str]:
    """From cards such as BAND0 to BAND2, or from one that lists them, as gri or g,r,i."""
    for stem in ("BAND", "FILTER", "FILT"):
        for first in (0, 1):
            names = [str(header.get(f"{stem}{first + k}", "")).strip() for k in range(count)]
            if all(names):
                return names
    for keyword in ("BANDS", "FILTERS", "BAND", "FILTER"):
        text = str(header.get(keyword, ""))
        is_letters = set(text.lower()) <= set(_BY_WAVELENGTH)
        if len(names := re.findall(r"\w" if is_letters else r"[^\s,;/]+", text)) == count:
            return names
    return []


def is_colour(cube_shape: tuple[int, ...], header: fits.Header) -> bool:
    """Whether three or four planes are colours, and not times, energies or polarisations."""
    if [side for side in cube_shape if side > 1] not in ([3], [4]):
        return False
    kinds = " ".join(str(header.get(f"CTYPE{axis}", "")) for axis in (3, 4)).strip().upper()
    return not kinds or bool(re.search("RGB|COLOU?R|BAND|FILTER", kinds))


def has_colour_last(shape: tuple[int, ...], header: fits.Header) -> bool:
    """A cube that is really so narrow names its third axis, as for a wavelength."""
    if len(shape) != 3 or shape[2] not in (3, 4) or min(shape[:2]) < _LEAST_SIDE:
        return False
    return not str(header.get("CTYPE3", "")).strip() or _is_projected(header, 3)


def with_colour_first(header: fits.Header) -> fits.Header:
    """The header for the same picture as planes.

    Its WCS either counts the file's axes, or was copied from one plane and holds already.
    """
    if not _is_projected(header, 3):
        return header
    turned = fits.Header()
    for card in header.cards:
        if count := len(axes_of(card.keyword)):
            letters = list(card.keyword)
            for at in [at for at, letter in enumerate(letters) if letter.isdigit()][:count]:
                letters[at] = {"1": "3", "2": "1", "3": "2"}[letters[at]]
            card = fits.Card("".join(letters), card.value, card.comment)
        turned.append(card, end=True)
    return turned


def _is_projected(header: fits.Header, axis: int) -> bool:
    """Whether the axis is an angle on the sky, such as DEC--TAN or GLAT-CAR."""
    kind = str(header.get(f"CTYPE{axis}", ""))[:4].upper()
    return kind in ("RA--", "DEC-") or kind[1:] in ("LON", "LAT")
