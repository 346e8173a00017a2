"""From an image in its own units to photons, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.noise.maps import NoiseMap

MAX_PHOTONS = 1e15  # in one pixel; its square must fit in single precision


@dataclass(frozen=True)
class Calibration:
    """How an image's values turn into photons. Unless a noise map gives the offset,

        photons = (image + sky) · gain + read_noise² + pedestal.

    gain: photons per image unit.  source: where the gain came from.
    sky: the level already subtracted, in image units.
    pedestal: photons that stand in for a sky or read noise that was not stated. It is negative if
        the image holds a bias, which has no noise.
    pixel_share: the share of the photons' variance that one pixel of a resampled image shows.
    correlation: that of the noise in adjacent pixels.
    subtracted: whether the blank sky is at zero, so that the result must be free to go below it.
    area: the factor for the result's pixels, if they are finer and hold a surface brightness.
    is_plain: whether the gain and the offset are just as the header or the user stated them.
    repeats: whether the gain alone, given back as a setting, leads to the same calibration.
    is_measured: whether the gain comes from the image's own noise.
    doubt: the decision to blame if the fit contradicts this noise, and what to give for it.
    """

    gain: float = 1.0
    sky: float = 0.0
    read_noise: float = 0.0
    pedestal: float = 0.0
    source: str = ""
    noise_map: NoiseMap | None = None
    pixel_share: float = 1.0
    correlation: float = 0.0
    subtracted: bool = False
    area: float = 1.0
    is_plain: bool = True
    repeats: bool = False
    doubt: str = ""
    is_measured: bool = False

    @property
    def shift(self) -> float:
        """The photons added to both data and background, so that variance equals mean."""
        return self.sky * self.gain + self.read_noise**2 + self.pedestal

    @property
    def result_gain(self) -> float:
        """Photons per unit of the restored image."""
        return self.gain / self.area

    def to_photons(self, image: Any) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(image, dtype=np.float64) * self.gain + self.shift

    def to_units(self, photons: Array) -> Array:
        """A restored image, or any other flux without background, in image units."""
        return photons / self.result_gain

    def model_to_units(self, photons: Array, shift: Array | float) -> Array:
        """Predicted counts in the input's unit, given the `shift` of their observation."""
        return ((photons - shift) / self.gain).astype(photons.dtype, copy=False)
