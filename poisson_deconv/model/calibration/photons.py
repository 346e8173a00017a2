"""From an image in its own units to an observation in photons, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array

MAX_PHOTONS = 1e15  # in one pixel; its square must fit in single precision
_ROUNDING = 0.05  # photons by which a fitted background may dip below zero


@dataclass(frozen=True)
class Calibration:
    """photons = (image + sky) · gain + read_noise² + pedestal.

    gain: photons per image unit.  sky: the level already subtracted, in image units.
    pedestal: photons that stand in for a sky or read noise that was not stated.
    """

    gain: float = 1.0
    sky: float = 0.0
    read_noise: float = 0.0
    pedestal: float = 0.0

    @property
    def shift(self) -> float:
        """The photons added to both data and background, so that variance equals mean."""
        return self.sky * self.gain + self.read_noise**2 + self.pedestal

    def to_photons(self, image: Any) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(image, dtype=np.float64) * self.gain + self.shift

    def to_units(self, photons: Array) -> Array:
        """A restored image, or any other flux without background, in image units."""
        return photons / self.gain

    def model_to_units(self, photons: Array) -> Array:
        """Predicted counts as the input image would show them."""
        return (photons - self.shift) / self.gain


def usable(
    data: Array, background: Any = None, exposure: Any = None, flat: Any = None, mask: Any = None
) -> Array:
    """True where neither the image nor any map rules a pixel out."""
    valid = np.isfinite(data)
    if background is not None:
        valid &= np.isfinite(background)
    for response in (exposure, flat):
        if response is not None:
            valid &= np.isfinite(response) & (response > 0)
    if mask is not None:
        valid &= mask == 0
    return valid


def observe(
    data: Array,
    psf: Array,
    calibration: Calibration,
    background: Array | float | None = None,
    exposure: Array | float | None = None,
    flat: Array | float | None = None,
    mask: Array | float | None = None,
    offset: tuple[int, int] = (0, 0),
) -> Observation:
    """Pixels that are negative even in photons are masked: see `fit_pedestal`."""
    counts = calibration.to_photons(data)
    valid = usable(data, background, exposure, flat, mask) & (counts >= 0)
    counts[~valid] = 0
    if counts.max() > MAX_PHOTONS:
        raise InputError(
            f"a pixel holds {counts.max():.3g} photons, over the limit of {MAX_PHOTONS:.0e}; "
            "check --gain, or mask the pixel"
        )
    level = calibration.to_photons(0.0 if background is None else background)
    if np.any(valid & (level < (-_ROUNDING if level.ndim else 0))):
        raise InputError("the background is negative; give one in image units, at or above 0")
    return Observation(
        counts,
        psf,
        valid,
        background=_non_negative(level),
        exposure=1.0 if exposure is None else _non_negative(exposure),
        flat=1.0 if flat is None else _non_negative(flat),
        offset=offset,
    )


def _non_negative(values: Array | float) -> Array | float:
    array = np.asarray(values, dtype=np.float64)
    array = np.where(np.isfinite(array) & (array > 0), array, 0.0)
    return array if array.ndim else float(array)
