"""The positions of the events in a FITS table, within an energy range."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io import limits
from poisson_deconv.io.fits.file import reading
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.missions import xray
from poisson_deconv.numerics.arrays import Array

_SKY_COLUMNS = (("X", "Y"), ("RA", "DEC"), ("L", "B"), ("GLON", "GLAT"))
_ELECTRONVOLTS = {"ev": 1.0, "kev": 1e3, "mev": 1e6, "gev": 1e9, "tev": 1e12}
_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class Events:
    """The positions of the events that were kept, out of `total`.

    `names` and `numbers` (from 1) are those of the two sky columns.
    """

    x: Array
    y: Array
    names: tuple[str, str]
    numbers: tuple[int, int]
    total: int

    @property
    def on_whole_pixels(self) -> bool:
        return self.names == ("X", "Y") and not np.any((self.x % 1) + (self.y % 1))

    def scattered(self, seed: int) -> "Events":
        """Move each event to a random place in its pixel, if the columns give only the pixel.

        Bins that do not hold a whole number of pixels would otherwise get stripes.
        """
        if not self.on_whole_pixels:
            return self
        x, y = np.random.default_rng([seed, 2]).uniform(-0.499, 0.499, (2, self.x.size))
        return replace(self, x=self.x + x, y=self.y + y)


def quantity(text: str) -> tuple[float, str]:
    """The number and the lower-case unit in text such as 0.5keV; ValueError if it is not that."""
    match = re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([a-z]*)\s*", text.lower())
    if not match or not np.isfinite(float(match[1])):
        raise ValueError(text)
    return float(match[1]), match[2]


def read_events(source: FitsImage, energy: str | None) -> Events:
    with reading(source.name):
        columns = {str(c.name).upper(): index for index, c in enumerate(source.hdu.columns)}
        total = source.hdu.header["NAXIS2"]
    names = next((pair for pair in _SKY_COLUMNS if set(pair) <= set(columns)), None)
    if names is None or source.hdu.header["XTENSION"] != "BINTABLE":
        raise InputError(
            f"{source.name}: is a table, but not a binary one with sky columns (X and Y, "
            "RA and DEC, or L and B); give an image or an event list"
        )
    if total > limits.MAX_EVENTS:
        raise InputError(
            f"{source.name}: {total} events is over the limit of {limits.MAX_EVENTS}; filter it"
        )
    wanted = [columns[name] for name in names]
    if energy is not None:
        if not columns.keys() & {"ENERGY", "PI"}:
            raise InputError(f"{source.name}: has no ENERGY or PI column; leave out --energy")
        wanted.append(columns["ENERGY" if "ENERGY" in columns else "PI"])
    with reading(source.name):
        x, y, *energies = _read_columns(source, wanted, total)
    keep = np.isfinite(x) & np.isfinite(y)
    advice = "check the event list"
    if energy is not None:
        unit = source.hdu.columns[wanted[2]].unit or ""
        scale = _electronvolts(unit, "ENERGY" not in columns, source.header)
        low, high = _energy_range(energy, scale, source.name)
        keep &= (energies[0] >= low) & (energies[0] < high)
        advice = f"check --energy {energy} (the column's unit is {unit or 'not stated'})"
    if not keep.any():
        raise InputError(f"{source.name}: no events to bin; {advice}")
    return Events(x[keep], y[keep], names, (wanted[0] + 1, wanted[1] + 1), total)


def _read_columns(source: FitsImage, indices: list[int], rows: int) -> Array:
    """Read some columns in chunks, because astropy would load every column of every row."""
    columns = source.hdu.columns
    layout = columns.dtype.newbyteorder(">")
    values = np.empty((len(indices), rows))
    step = max(_CHUNK_BYTES // layout.itemsize, 1)
    source.stream.seek(source.hdu.fileinfo()["datLoc"])
    for start in range(0, rows, step):
        chunk = np.frombuffer(source.stream.read(min(step, rows - start) * layout.itemsize), layout)
        for target, index in zip(values[:, start : start + step], indices, strict=True):
            column: Any = columns[index]
            raw = chunk[layout.names[index]].reshape(len(chunk))
            target[:] = raw.astype(np.float64) * (column.bscale or 1) + (column.bzero or 0)
            if isinstance(column.null, int):
                target[raw == column.null] = np.nan
    return values


def _electronvolts(unit: str, is_channel: bool, header: Any) -> tuple[float, float] | None:
    """The energy at the column's 0, and per unit of it."""
    if unit.lower() in _ELECTRONVOLTS:
        return 0.0, _ELECTRONVOLTS[unit.lower()]
    return xray.channel_scale(header) if is_channel else None


def _energy_range(text: str, scale: tuple[float, float] | None, name: str) -> tuple[float, float]:
    """Parse LO:HI into two bounds in the unit of the energy column."""
    mistake = InputError(f"energy cannot be {text!r}; give LO:HI with LO below HI, as 0.5keV:7keV")
    try:
        low, high = (quantity(part) if part.strip() else None for part in text.split(":"))
    except ValueError:
        raise mistake from None
    bounds = []
    for bound, other, endless in ((low, high, -np.inf), (high, low, np.inf)):
        value, unit = bound or (endless, "")
        unit = unit or (other[1] if other else "")  # 0.5:7keV means keV at both ends
        if unit and unit not in _ELECTRONVOLTS:
            raise mistake
        if unit and scale is None:
            raise InputError(
                f"{name}: its energies are channel numbers, or have no known unit; look up "
                "your band's channels in the mission's response, and give --energy as those"
            )
        if unit and scale:
            value = round((value * _ELECTRONVOLTS[unit] - scale[0]) / scale[1], 9)
        bounds.append(value)
    if bounds[0] >= bounds[1]:
        raise mistake
    return bounds[0], bounds[1]
