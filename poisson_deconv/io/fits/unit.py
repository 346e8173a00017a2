"""BUNIT as an astropy unit."""

import math
import re
from typing import Any

from astropy import units
from astropy.io import fits

from poisson_deconv.io.fits.header import first_positive
from poisson_deconv.io.fits.wcs import pixel_scale

_AB = 10 ** (8.9 / 2.5)  # janskys at magnitude 0
# How pipelines spell the units that astropy knows by another name.
_SPELLINGS = {
    r"counts?|cts?|cnts?": "ct",
    r"(photo)?electrons?|e-(?!\d)|e": "electron",
    r"photons?": "ph",
    r"adus?": "adu",
    r"dns?": "DN",
    r"s|secs?|seconds?": "s",
    r"pix(els?)?": "pix",
    r"nanomagg(y|ies|ys)": "nmgy",
    r"jy": "Jy",
    r"beam": "beam",
}


def header_unit(header: fits.Header) -> Any:
    """None if there is none. One that astropy does not know keeps its text."""
    text = str(header.get("BUNIT", "")).strip()
    if not text:
        return None
    usual = text
    for pattern, name in _SPELLINGS.items():
        usual = re.sub(rf"(?<![\w.])({pattern})(?![a-z])", name, usual, flags=re.IGNORECASE)
    unit = units.Unit(usual, parse_strict="silent")
    return units.UnrecognizedUnit(text) if isinstance(unit, units.UnrecognizedUnit) else unit


def ab_zero_point(header: fits.Header) -> float | None:
    """The AB magnitude of one unit summed over pixels, if that is a unit of flux."""
    if (unit := header_unit(header)) is None or isinstance(unit, units.UnrecognizedUnit):
        return None
    card, side = first_positive(header, "PIXAR_SR"), pixel_scale(header)
    area = card.value * units.sr if card else (side or 0) ** 2 * units.arcsec**2
    for flux in (1 * unit, 1 * unit * units.pix, area * unit):
        if flux.value and flux.unit.is_equivalent(units.Jy, units.zero_point_flux(1 * units.Jy)):
            janskys = flux.to_value(units.Jy, units.zero_point_flux(_AB * units.Jy))
            return -2.5 * math.log10(janskys / _AB)
    return None
