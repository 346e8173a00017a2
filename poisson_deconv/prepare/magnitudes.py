"""The magnitude of one unit of a result's flux."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.io.fits.header import Header, first_positive, number
from poisson_deconv.io.fits.unit import ab_zero_point
from poisson_deconv.io.fits.zero_points import magnitude_cards
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare import units

_PER_SECOND = ("MAGZPT", "L1ZP", "PHOT_C", "FPA.ZP", "PHOTFLAM")  # by their pipelines' documents
_PLAUSIBLE = 5.0, 40.0  # pipelines write 0 or 99 for none


class ZeroPoint(NamedTuple):
    """card: where it came from.  per_second: whether that is for a second's exposure."""

    value: float
    card: str
    per_second: bool = False

    def __str__(self) -> str:
        rate = "which is per second" if self.per_second else "which is for the image as it is"
        return f"zero point {self.value:.4f} (from {self.card}, {rate})"


def zero_point(given: float | str, result: Header, image: Header) -> ZeroPoint | None:
    """The `result`'s cards allow for any exposure that it was divided by."""
    if not isinstance(given, str):
        return ZeroPoint(given, "--zero-point")
    if (value := ab_zero_point(result)) is not None:
        return ZeroPoint(value, "BUNIT")
    for card, value in _in_cards(result).items():
        # The Dark Energy Survey's comment on MAGZERO says per second, but its images are scaled.
        says = card != "MAGZERO" and re.search(r"per s|/s\b|\b1 ?s(ec)?", result.comments[card])
        per_second, time = card in _PER_SECOND or bool(says), units.exposure_time(image)
        if not (per_second and units.is_accumulated(image)):
            return ZeroPoint(value, card, per_second)
        if time:
            return ZeroPoint(value + 2.5 * math.log10(time.value), card, True)
    return None


def _in_cards(header: Header) -> dict[str, float]:
    """Those for the image as it is come first. Hubble's is on the AB system if it can be."""
    found = {card: number(header, card) or 0.0 for card in magnitude_cards(header)}
    if flux := first_positive(header, "FLUXMAG0"):
        found["FLUXMAG0"] = 2.5 * math.log10(flux.value)
    if flux := first_positive(header, "PHOTFLAM"):
        pivot = first_positive(header, "PHOTPLAM")
        offset = 2.408 + 5 * math.log10(pivot.value) if pivot else 21.1
        found["PHOTFLAM"] = -2.5 * math.log10(flux.value) - offset
    cards = [card for card, value in found.items() if _PLAUSIBLE[0] < value < _PLAUSIBLE[1]]
    return {card: found[card] for card in sorted(cards, key=_PER_SECOND.__contains__)}


def magnitudes(
    flux: Array, error: Array, planes: Array, points: list[ZeroPoint | None]
) -> dict[str, Array]:
    """The columns for fluxes in these planes; NaN where a flux is not positive."""
    if not any(points):
        return {}
    zeros = np.array([one.value if one else np.nan for one in points])[planes % len(points)]
    flux = np.where((flux > 0) & np.isfinite(zeros), flux, np.nan)
    return {"mag": zeros - 2.5 * np.log10(flux), "mag_error": 2.5 / np.log(10) * error / flux}


def zero_point_cards(points: list[ZeroPoint | None]) -> dict[str, tuple[Any, str]]:
    """For a table that has magnitudes."""
    values = [one and one.value for one in points]
    value = values[0] if len(values) == 1 else values
    return {"zero_point": (value, "the magnitude of unit flux")} if any(points) else {}
