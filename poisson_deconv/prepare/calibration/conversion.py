"""The one calibration of an image, by which the pixels of each plane turn into photons."""

from dataclasses import replace
from typing import Any

import numpy as np

from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Array, Region, finite_values
from poisson_deconv.prepare.calibration.claims import are_whole
from poisson_deconv.prepare.calibration.fit import Plane
from poisson_deconv.prepare.calibration.gain import Calibrator
from poisson_deconv.prepare.inspected import InspectedPixels
from poisson_deconv.prepare.noise.maps import variance_in
from poisson_deconv.prepare.pixels import Hints
from poisson_deconv.prepare.summary import low_value
from poisson_deconv.settings import FrameSettings

STRETCHED = "it looks stretched, so it is not linear in the light; give the image from before that"
_SHALLOW = 1.5  # times the usual variance, from which a pixel does not limit the offset
_CLIPPED = (
    "its blacks have been clipped, so the faintest light is lost and the sky's level is a guess; "
    "restore the image from before that step if you can"
)


class Conversion:
    """Settles the gain and the offset, from a noise map if one is needed or was asked for.

    planes: the calibration of each.
    """

    def __init__(self, inspected: InspectedPixels, settings: FrameSettings, hints: Hints) -> None:
        self._inspected, pixels = inspected, inspected.pixels
        samples, variances = inspected.samples(pixels.bands())
        values = finite_values(samples)
        self.whole_numbers = are_whole(values)
        calibrator = Calibrator(pixels.name, values, settings, hints)
        planes = [self._plane(plane, False) for plane in range(pixels.planes)]
        is_weight = "inverse_variance" in pixels.maps
        # The file's own errors are not needed if the header is right, but weights also give depth.
        if hints.optional and not is_weight and (settings.gain or calibrator.is_settled(planes)):
            inspected.ignore_noise_map()
            variances = []
        if variances:
            planes = [self._plane(plane, True) for plane in range(pixels.planes)]
            self.planes = calibrator.from_map(planes, samples, variances, is_weight)
        else:
            self.planes = calibrator.from_noise(planes)

        self.notes, is_plain = calibrator.notes, self.planes[0].is_plain
        self._dips = [0.0 if is_plain else plane.dip for plane in planes]
        if any(self._dips):
            self.planes = [replace(one, subtracted=True) for one in self.planes]
            self.notes.append(Note("sky", f"{pixels.name}: {_CLIPPED}", True, grade="caution"))
        if not (is_plain or variances) and any(one.depth for one in inspected.summaries):
            text = f"{pixels.name}: the noise varies over the frame, and has been mapped"
            self.notes.append(Note("noise", text))
        self.is_stretched = not is_plain and any(
            one.plain and one.plain.stretched for one in inspected.summaries
        )
        if self.is_stretched:
            self.notes.append(Note("units", f"{pixels.name}: {STRETCHED}", True, grade="poor"))

    def photons(
        self, plane: int, region: Region, image: Array, maps: dict[str, Any], valid: Array
    ) -> tuple[Array, Any]:
        """A region's values in photons, and the part of them that only stands for other noise."""
        calibration, summary = self.planes[plane], self._inspected.summaries[plane]
        variance, gain = variance_in(maps, image.shape), calibration.gain
        if dip := self._dips[plane]:
            image = image - dip * (image == summary.black)
        with np.errstate(over="ignore", invalid="ignore"):
            shift: Any = calibration.shift
            if calibration.noise_map and variance is not None:
                shift = calibration.noise_map.offsets(image, variance, valid, gain)
            elif summary.depth and summary.plain and not calibration.is_plain:
                shift += (summary.depth.over(region) - 1) * (gain * summary.plain.level + shift)
            return image * gain + shift, shift

    def _plane(self, plane: int, mapped: bool) -> Plane:
        """What the calibration is fitted to, with or without the pipeline's map."""
        summary, bands = self._inspected.summaries[plane], self._inspected.pixels.plane_bands()
        samples, variances = self._inspected.samples([(plane, region) for region in bands])
        dip = summary.dip(finite_values(samples))
        for k, region in enumerate(bands):
            if summary.mapped and mapped:
                samples[k][variances[k] / summary.mapped.mapped > _SHALLOW] = np.nan
            elif summary.mapped and summary.depth:
                samples[k][summary.depth.over(region) > _SHALLOW] = np.nan
        return Plane(summary.mapped if mapped else summary.plain, low_value(samples), dip)
