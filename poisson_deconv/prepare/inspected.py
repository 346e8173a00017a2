"""An image's pixels once the inspector has been over them, before their unit is known."""

from functools import partial
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.inspector.features import Scales
from poisson_deconv.model.reasons import Reason
from poisson_deconv.numerics.arrays import Array, Region, finite_values
from poisson_deconv.prepare.calibration.claims import are_whole
from poisson_deconv.prepare.defects import plateaus
from poisson_deconv.prepare.defects.marks import UNTRIED
from poisson_deconv.prepare.defects.mosaic import mosaic_notes
from poisson_deconv.prepare.defects.store import ReasonStore
from poisson_deconv.prepare.inspection import inspect_plane
from poisson_deconv.prepare.noise.maps import variance_in
from poisson_deconv.prepare.pixels import Hints, Pixels, plain_reasons
from poisson_deconv.prepare.summary import PlaneSummary
from poisson_deconv.settings import NOISE_MAPS, FrameSettings

MIN_SIDE = 4
_FULL_SCALES = [2**bits - 1 for bits in (12, 14, 16)]  # too few pixels may reach one to tell


class InspectedPixels:
    """The pixels, their noise, and the reasons for leaving some out that need no calibration.

    `width` is the PSF's FWHM, if that is known.

    searching: whether defects are looked for.
    summaries, marks: what the inspector found in each plane as a whole, and at each pixel.
    """

    def __init__(
        self, pixels: Pixels, settings: FrameSettings, hints: Hints, width: float | None
    ) -> None:
        if min(pixels.shape) < MIN_SIDE:
            raise InputError(
                f"{pixels.name}: {pixels.shape[1]}×{pixels.shape[0]} pixels is too small; "
                f"give an image of at least {MIN_SIDE} on each side"
            )
        self.pixels, self._settings = pixels, settings
        self.flags = hints.flags.chosen(settings.mask_bits)
        self.summaries, self.marks = [PlaneSummary()] * pixels.planes, ReasonStore()
        self.saturation: float | None = None
        self._step = np.inf
        self.searching = settings.defects == "auto" and not hints.counting

        samples = self.samples(pixels.bands())[0]
        values = finite_values(samples)
        if not values.size and not self._has_data():
            raise InputError(
                f"{pixels.name}: no pixel is usable; all are NaN, masked or without exposure or "
                "weight (in a mask, non-zero means bad)"
            )
        self._step = Scales.of(samples).step or np.inf
        self.notes = mosaic_notes(samples, pixels.name, hints.mosaic)
        whole = are_whole(values)
        self.saturation = self._stated_saturation(values, whole, hints.saturation)
        if not (hints.counting and whole and not np.any(values < 0)) or settings.gain == "measure":
            self.summaries = [self._summary(plane, width, whole) for plane in range(pixels.planes)]

    def ignore_noise_map(self) -> None:
        maps = {name: one for name, one in self.pixels.maps.items() if name not in NOISE_MAPS}
        self.pixels = self.pixels._replace(maps=maps)

    def usable(self, plane: int, region: Region) -> tuple[Array, dict[str, Any]]:
        """The image with NaN on what is so far known to be no data, and its maps."""
        image, maps = self.pixels.read(plane, region)
        return np.where(self.reasons(plane, region, image, maps) == 0, image, np.nan), maps

    def samples(self, bands: list[tuple[int, Region]]) -> tuple[list[Array], list[Array]]:
        """Parts of the image and of any map of its variance, NaN where masked."""
        samples, variances = [], []
        for image, maps in (self.usable(*band) for band in bands):
            samples.append(image)
            if (variance := variance_in(maps, image.shape)) is not None:
                variances.append(np.where(np.isfinite(image), variance, np.nan))
        return samples, variances

    def reasons(self, plane: int, region: Region, image: Array, maps: dict[str, Any]) -> Array:
        reasons, summary = plain_reasons(image, maps, self.flags), self.summaries[plane]
        if self.saturation:
            reasons |= Reason.SATURATED.on(plateaus.saturated(image, self.saturation))
        if self.searching:
            reasons |= Reason.FILL.on(plateaus.zeroed(image, self._step) & (reasons == 0))
        if not (self.searching and summary.plain):
            return reasons
        reasons |= Reason.FILL.on(plateaus.filled(image, summary.fills) & (reasons == 0))
        marks = self.marks.read(plane, region)
        marks *= marks < UNTRIED
        if self._settings.saturation is not None:
            marks *= ~Reason.SATURATED.among(marks)
        for trail in summary.trails:
            marks |= Reason.TRAIL.on(trail.covers(region))
        return reasons | marks * (reasons == 0)

    def _has_data(self) -> bool:
        planes, strips = range(self.pixels.planes), self.pixels.strips()
        return any(np.isfinite(self.usable(k, one.core)[0]).any() for k in planes for one in strips)

    def _stated_saturation(self, values: Array, whole: bool, level: float | None) -> float | None:
        if (given := self._settings.saturation) is not None:
            return None if given == "none" else given
        if not level and self.searching and whole and values.size:
            level = values.max() if values.max() in _FULL_SCALES else None
        # The card may be from before the image was rescaled.
        return level if level and values.size and np.mean(values > level) <= 0.3 else None

    def _summary(self, plane: int, width: float | None, whole: bool) -> PlaneSummary:
        pixels = self.pixels
        read, keep = partial(self.usable, plane), partial(self.marks.put, plane)
        found = inspect_plane(read, pixels.shape, pixels.plane_bands(), width, keep)
        summary = PlaneSummary.of(found, any(name in pixels.maps for name in NOISE_MAPS), whole)
        if summary.full and self.searching and self._settings.saturation is None:
            self.saturation = min(self.saturation or np.inf, summary.full)
        return summary
