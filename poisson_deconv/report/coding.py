"""Images as text for a page, which web/pixels.js reads back."""

import base64
import zlib
from typing import Any

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.report.stretch import Stretch

# The most that a pixel of each layer costs. A mask is kept whole, but it is mostly zero.
BITS = {"data": 14, "result": 14, "unrounded": 14, "error": 8, "residual": 8, "mask": 4}


def coded(name: str, image: Array) -> dict[str, Any]:
    """A layer's pixels as codes. Code c > 0 is sky + width · sinh(first + (c - 1) · step).

    Code 0 is NaN. A mask's codes are its bits.
    """
    shape = {"rows": image.shape[0], "columns": image.shape[1]}
    if name == "mask":
        return shape | {"codes": _packed(image)}
    finite = np.isfinite(image)
    stretch = _scale(name, image[finite])
    steps = stretch.forward(image[finite])
    first, last = (float(steps.min()), float(steps.max())) if steps.size else (0.0, 0.0)
    step = (last - first) / (2 ** BITS[name] - 2) or 1e-4
    codes = np.zeros(image.shape, np.uint16)
    codes[finite] = 1 + np.rint((steps - first) / step)
    scale = {"sky": stretch.sky, "width": stretch.width, "first": first, "step": step}
    return shape | scale | {"codes": _packed(codes)}


def _scale(name: str, values: Array) -> Stretch:
    """Its steps are finest among the typical values, however bright the others are."""
    if name == "residual" or not values.size:
        return Stretch(-4, 0, 2, 4)
    least, low, sky, high, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
    if name == "error":  # with so few bits, only a logarithmic scale suits both sky and stars
        return Stretch(0, 0, max(least, low / 10, most / 1e7) or 1, most)
    # Masked data may hold any value, which must not coarsen the others.
    floor = (most - least) / 1e6 * (name != "data")
    return Stretch(
        least, sky, max((high - low) / 2, floor) or abs(sky) or min(most - least, 1) or 1, most
    )


def _packed(codes: Array) -> str:
    """All the high bytes and then all the low ones, since the high ones are alike and pack well."""
    halves = ((codes >> 8).astype(np.uint8).tobytes(), codes.astype(np.uint8).tobytes())
    return base64.b64encode(zlib.compress(b"".join(halves))).decode()
