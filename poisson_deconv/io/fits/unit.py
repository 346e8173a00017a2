"""BUNIT as an astropy unit."""

import re
from typing import Any

from astropy import units
from astropy.io import fits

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
