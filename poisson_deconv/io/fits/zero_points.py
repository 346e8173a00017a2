"""The cards that calibrate an image's values in flux."""

import math
import re

from poisson_deconv.io.fits.header import Header, number
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.model.note import Note

# The magnitude of one unit, as the usual pipelines name it.
_MAGNITUDE = re.compile(
    r"MAGZ(ERO|PT?|EROP)|MAG_?ZE?RO?|(PHOT|L1|AB|SEXMG)?_?ZPT?|ZERO_?P(T|NT|OINT)?|ZMAG|ABMAGZP"
    r"|ZP_?(AB|VEGA)|PHOT_C|FPA\.ZP"
)
# The power of a unit's flux that each of these is.
_POWERS = {"PHOTFLAM": 1, "PHOTFNU": 1, "FLUXMAG0": -1, "FLXSCALE": 1, "NMGY": 1}


def magnitude_cards(header: Header) -> list[str]:
    return [key for key in header if _MAGNITUDE.fullmatch(key)]


def rescale_zero_points(header: Header, divisor: FitsImage | float | None, name: str) -> list[Note]:
    """Make the cards true of an image that has been divided by a number or by a map.

    Under a map no single value would be, so there they become comments.
    """
    cards = [key for key in header if key in _POWERS or _MAGNITUDE.fullmatch(key)]
    values = {key: value for key in cards if (value := number(header, key)) is not None}
    if not (values and divisor) or divisor == 1:
        return []
    for key, value in values.items():
        if isinstance(divisor, FitsImage) or divisor < 0:
            header.add_comment(f"Input had {key}: {header.pop(key)}")
        elif key in _POWERS:
            header[key] = value * divisor ** _POWERS[key]
        else:
            header[key] = value - 2.5 * math.log10(divisor)
    fate = "left out of" if isinstance(divisor, FitsImage) else "rescaled in"
    text = f"the zero point ({', '.join(values)}) is {fate} the result, which --exposure divides"
    return [Note("units", f"{name}: {text}")]
