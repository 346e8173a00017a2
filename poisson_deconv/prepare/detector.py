"""An image as a detector's counts: its pixels in photons, without those that hold no data."""

from typing import Any

import numpy as np

from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array, Region, widened
from poisson_deconv.prepare.calibration.conversion import Conversion
from poisson_deconv.prepare.defects.mask import PixelMask
from poisson_deconv.prepare.inspected import InspectedPixels
from poisson_deconv.prepare.noise import maps as noise_maps
from poisson_deconv.prepare.pixels import Hints, Pixels
from poisson_deconv.settings import FrameSettings

_POINT = np.ones((1, 1))
_LEEWAY = 5.0  # standard deviations by which a subtracted sky's result may go below its darkest


class Detector:
    """Inspects an image, calibrates it and masks it. `width` is the PSF's FWHM, if it is known."""

    def __init__(
        self, pixels: Pixels, settings: FrameSettings, hints: Hints, width: float | None
    ) -> None:
        self.inspected = InspectedPixels(pixels, settings, hints, width)
        self.conversion = Conversion(self.inspected, settings, hints)
        self.mask = PixelMask(self.inspected, self.conversion)

    def observe(self, plane: int, region: Region) -> Observation:
        """A region in photons. Its PSF is a single point, which the caller must replace."""
        calibration, margin = self.conversion.planes[plane], noise_maps.MARGIN
        pixels = self.inspected.pixels
        wide, inner = widened(region, margin * bool(calibration.noise_map), pixels.shape)
        image, maps = pixels.read(plane, wide)
        reasons = self.mask.read(plane, wide)
        photons, shift = self.conversion.photons(plane, wide, image, maps, reasons == 0)

        def cut(values: Any) -> Any:
            return values[inner] if np.ndim(values) else values

        valid, shift = reasons[inner] == 0, cut(shift)
        known = {
            name: _non_negative(cut(maps[name])) for name in ("exposure", "flat") if name in maps
        }
        background = (
            calibration.gain * np.nan_to_num(cut(maps.get("background", 0.0)), posinf=0) + shift
        )
        lowest, reading = float(np.min(shift)), self.inspected.summaries[plane].plain
        # What is left of a sky that was not flat can lie far below zero.
        sunk = max(-calibration.gain * reading.darkest, 0) if reading else 0
        return Observation(
            np.where(valid, np.maximum(cut(photons), 0), 0),
            _POINT,
            valid,
            background if lowest < 0 else _non_negative(background),
            shift=shift,
            leeway=min(lowest, sunk + _LEEWAY * lowest**0.5)
            if calibration.subtracted and lowest > 0
            else 0,
            pixel_share=calibration.pixel_share,
            correlation=calibration.correlation,
            reasons=reasons[inner],
            **known,
        )

    def recorded(self, plane: int, region: Region) -> Observation:
        """The same as the file has it, times the gain, and with every pixel that has a value."""
        gain = self.conversion.planes[plane].gain
        image, maps = self.inspected.pixels.read(plane, region)
        known = {name: _non_negative(maps[name]) for name in ("exposure", "flat") if name in maps}
        valid, background = np.isfinite(image), gain * maps.get("background", 0.0)
        return Observation(gain * np.where(valid, image, 0), _POINT, valid, background, **known)


def _non_negative(values: Array | float) -> Any:
    array = np.asarray(values, dtype=np.float64)
    array = np.where(np.isfinite(array) & (array > 0), array, 0.0)
    return array if array.ndim else float(array)
