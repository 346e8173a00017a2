"""The cards that say how an output was made."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from poisson_deconv.settings import Settings
from poisson_deconv.version import __version__


def setting_keyword(name: str) -> str:
    """The header keyword of a setting, such as PDGAMMA for gamma.

    Without the prefix, the settings gain and exposure would replace the input's own cards.
    """
    return ("PD" + name.replace("_", "").upper())[:8]


OWN_KEYWORDS = frozenset(map(setting_keyword, ("version", *Settings.model_fields)))
OWN_KEYWORDS |= {"OBSFILE", "PSFFILE", "GUIDEWTS", "CONVERGD", "STOPWHY", "NITER", "VERDICT"}


def ascii_text(text: str) -> str:
    """`text` in the printable ASCII that a header allows, anything else as an escape."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)


def set_card(header: fits.Header, keyword: str, value: Any, comment: str = "") -> None:
    """Store any plain value; None leaves no card."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        header.remove(keyword, ignore_missing=True)
        return
    if isinstance(value, list | tuple):
        value = "; ".join(map(str, value))
    if not isinstance(value, int | float) or not math.isfinite(value):
        value = ascii_text(str(value))
    keyword = ascii_text(keyword)
    is_standard = len(keyword) <= 8 and keyword == keyword.upper()
    header[keyword if is_standard else f"HIERARCH {keyword}"] = (value, ascii_text(comment))


def set_cards(header: fits.Header, cards: Mapping[str, Any]) -> None:
    """Store several, each a value or (value, comment)."""
    for keyword, entry in cards.items():
        set_card(header, keyword, *(entry if isinstance(entry, tuple) else (entry,)))


def add_provenance(
    header: fits.Header, settings: Mapping[str, Any], cards: Mapping[str, Any]
) -> None:
    """Add the version, the settings, and further cards."""
    set_card(header, setting_keyword("version"), __version__, "poisson-deconv version")
    for name, value in settings.items():
        set_card(header, setting_keyword(name), value, name)
    set_cards(header, cards)
    header.add_history(f"Made by poisson-deconv {__version__}")
