"""Settings that a Python caller gives with a unit."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from astropy import units

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.unit import header_unit

# The power of the image's unit that each is in. The gain and the read noise count electrons too.
_POWERS = {"background": 1, "sky": 1, "saturation": 1, "error": 1, "variance": 2}
_POWERS |= {"inverse_variance": -2, "fluxes": 1, "gain": -1, "read_noise": 0}
_ELECTRONS = ("gain", "read_noise")


def in_image_units(name: str, value: Any, image: str) -> Any:
    """A setting for the image in that file, in the unit that its plain numbers have.

    An exposure keeps its own, by which the result's is divided.
    """
    if not isinstance(value, units.Quantity):
        return value
    if name not in (*_POWERS, "exposure"):
        return value if value.ndim else _as_flag(value)
    with ExitStack() as stack:
        source = FitsImage(image, "image", stack)
    if name == "exposure":
        return value if value.ndim or 0 in source.shape else value * np.ones(source.shape)
    unit = header_unit(source.header)
    if unit is None and _POWERS[name]:
        return value.value[()]  # the image is then taken to be in the same unit
    try:
        wanted = unit ** _POWERS[name] if _POWERS[name] else units.one
        return value.to_value(wanted * units.electron if name in _ELECTRONS else wanted)
    except ValueError:
        raise InputError(
            f"{name} is in {value.unit}, which does not suit an image in {unit}; convert it, "
            "or give a plain number"
        ) from None


def flux_range(fluxes: Any, image: str) -> tuple[float, float]:
    try:
        low, high = (float(in_image_units("fluxes", one, image)) for one in fluxes)
    except (TypeError, ValueError):
        raise InputError(
            f"fluxes cannot be {fluxes!r:.60}; give the lowest and the highest"
        ) from None
    return low, high


def _as_flag(value: Any) -> Any:
    """As it would be typed, such as 0.25arcsec."""
    return f"{value.value}{value.unit}" if str(value.unit) else float(value)
