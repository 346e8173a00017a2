"""The one calibration of an image: how its pixels turn into photons, and which hold data."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import ndimage

from poisson_deconv.errors import InputError
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.reasons import MEANINGS, Reason
from poisson_deconv.numerics.arrays import Array, Region, strips, widened
from poisson_deconv.prepare.calibration.claims import are_whole
from poisson_deconv.prepare.calibration.fit import Plane
from poisson_deconv.prepare.calibration.gain import Calibrator
from poisson_deconv.prepare.calibration.photons import MAX_PHOTONS
from poisson_deconv.prepare.calibration.survey import Survey, low_value
from poisson_deconv.prepare.defects import plateaus
from poisson_deconv.prepare.defects.acquittal import FINE, Jury, stepped
from poisson_deconv.prepare.defects.marks import AROUND, UNTRIED
from poisson_deconv.prepare.defects.mosaic import mosaic_notes
from poisson_deconv.prepare.defects.store import ReasonStore
from poisson_deconv.prepare.inspection import inspect_plane
from poisson_deconv.prepare.noise import maps as noise_maps
from poisson_deconv.prepare.pixels import Hints, Pixels, plain_reasons
from poisson_deconv.settings import NOISE_MAPS, FrameSettings

MIN_SIDE = 4
STRETCHED = "it looks stretched, so it is not linear in the light; give the image from before that"
_ROUNDING = 0.05  # photons by which a fitted background may dip below zero
_LEEWAY = 5.0  # standard deviations by which a subtracted sky's result may go below its darkest
_MARGIN = 16  # rows beyond a strip, for the areas and the trails of bleeding that cross its edge
_FULL_SCALES = [2**bits - 1 for bits in (12, 14, 16)]  # too few pixels may reach one to tell
_SHALLOW = 1.5  # times the usual variance, from which a pixel does not limit the offset


class Detector:
    """The calibration of one frame, and the pixels that it leaves out.

    `width` is the PSF's FWHM, if that is known. Every pixel is read when the detector is made, so
    that a fault shows at once.
    searching: whether defects are looked for.
    masked: the number of pixels that are left out.
    reasons: the number for each reason, by its name.
    """

    def __init__(
        self, pixels: Pixels, settings: FrameSettings, hints: Hints, width: float | None
    ) -> None:
        if min(pixels.shape) < MIN_SIDE:
            raise InputError(
                f"{pixels.name}: {pixels.shape[1]}×{pixels.shape[0]} pixels is too small; "
                f"give an image of at least {MIN_SIDE} on each side"
            )
        self._pixels, self._settings, self._hints = pixels, settings, hints
        self._flags = hints.flags.chosen(settings.mask_bits)
        self._unused: tuple[str, ...] = ()
        self._surveys, self._dips = [Survey()] * pixels.planes, [0.0] * pixels.planes
        self._marks, self._store = ReasonStore(), ReasonStore()
        self.saturation: float | None = None
        self.searching = settings.defects == "auto" and not hints.counting

        samples = self._samples(pixels.bands())[0]
        values = _values(samples)
        if not values.size and not self._has_data():
            raise InputError(
                f"{pixels.name}: no pixel is usable; all are NaN, masked or without exposure or "
                "weight (in a mask, non-zero means bad)"
            )
        self.notes = mosaic_notes(samples, pixels.name, hints.mosaic)
        self.whole_numbers = are_whole(values)
        self.saturation = self._stated_saturation(values)
        is_counts = hints.counting and self.whole_numbers and not np.any(values < 0)
        if not is_counts or settings.gain == "measure":
            self._surveys = [self._survey(plane, width) for plane in range(pixels.planes)]
        self._calibrate()
        self.masked, self.reasons, self._harmless = 0, Counter[str](), set[str]()
        self._scan()

    @property
    def masked_share(self) -> float:
        return self.masked / (self._pixels.planes * math.prod(self._pixels.shape))

    def observe(self, plane: int, region: Region) -> Observation:
        """A region in photons. Its PSF is a single point, which the caller must replace."""
        calibration, margin = self._planes[plane], noise_maps.MARGIN
        wide, inner = widened(region, margin * bool(calibration.noise_map), self._pixels.shape)
        image, maps = self._read(plane, wide)
        reasons = self._store.read(plane, wide)
        photons, shift = self._photons(plane, wide, image, maps, reasons == 0)

        def cut(values: Any) -> Any:
            return values[inner] if np.ndim(values) else values

        valid, shift = reasons[inner] == 0, cut(shift)
        known = {
            name: _non_negative(cut(maps[name])) for name in ("exposure", "flat") if name in maps
        }
        background = (
            calibration.gain * np.nan_to_num(cut(maps.get("background", 0.0)), posinf=0) + shift
        )
        lowest, reading = float(np.min(shift)), self._surveys[plane].plain
        # What is left of a sky that was not flat can lie far below zero.
        sunk = max(-calibration.gain * reading.darkest, 0) if reading else 0
        return Observation(
            np.where(valid, np.maximum(cut(photons), 0), 0),
            np.ones((1, 1)),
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

    def acquit(self, plane: int, kernel: Callable[[int], Array], is_sure: bool) -> None:
        """Keep only the marks that the PSF does not explain. `kernel` gives it on finer pixels."""
        jury = cache(lambda: Jury(kernel(FINE), is_sure))
        searched = self.searching and self._surveys[plane].plain
        for region, wide, inner in self._strips() if searched else ():
            before, marks = self._store.read(plane, wide), self._marks.read(plane, wide)
            if not marks[inner].any():
                continue
            image, maps = self._read(plane, wide)
            reasons = np.where((before == 0) & (marks > UNTRIED), marks - UNTRIED, before)
            tried = (reasons == marks % UNTRIED) & (marks != 0)
            tried &= ~(image >= 0.98 * (self.saturation or np.inf))  # a known level needs no proof
            photons = self._photons(plane, wide, image, maps, tried | (reasons == 0))[0]
            tried &= photons >= 0
            photons = np.where(tried | (reasons == 0), photons.clip(0), np.nan)
            full = ndimage.binary_propagation(Reason.SATURATED.among(reasons), AROUND, reasons != 0)
            lines = tried & Reason.LINE.among(marks)
            freed = jury().spilt(photons, lines) | stepped(photons, lines)
            lines = jury().long(lines) & ~freed
            photons[lines], tried = np.nan, tried & ~(lines | freed)
            freed |= jury().explained(photons, tried & ~full, True)
            freed |= jury().explained(photons, tried & full, False)
            self._store.put(plane, region[0], (reasons * ~freed)[inner])
            self._count(before[inner], -1)
            self._count((reasons * ~freed)[inner], 1)

    def _count(self, reasons: Array, sign: int) -> None:
        self.masked += sign * int(np.count_nonzero(reasons))
        for reason in Reason if reasons.any() else ():
            self.reasons[str(reason.name)] += sign * int(reason.among(reasons).sum())

    def mask_notes(self) -> list[Note]:
        name, total = self._pixels.name, self._pixels.planes * math.prod(self._pixels.shape)
        notes, reasons = [], +self.reasons
        if self._harmless:
            text = f"{name}: flags that alone do not make a pixel unusable are ignored: "
            text += ", ".join(sorted(self._harmless))
            notes.append(Note("mask", f"{text} (--mask-bits chooses others)"))
        if self.masked:
            parts = (f"{count} {MEANINGS[Reason[key]]}" for key, count in reasons.items())
            text = f"{name}: masked {self.masked} of {total} pixels: {'; '.join(parts)}"
            text += " (some for several reasons)" * (reasons.total() > self.masked)
            many = sum(reasons[key] for key in ("HIT", "LINE", "LOW")) > 0.03 * total
            text += "; look at MASK, and give --defects off if they are real" * many
            notes.append(Note("mask", text, many or self.masked > total / 2))
        if reasons["TRAIL"]:
            text = "a trail, such as a satellite's, is masked; give --defects off to keep it"
            notes.append(Note("mask", f"{name}: {text}", True))
        return notes

    def _read(self, plane: int, region: Region) -> tuple[Array, dict[str, Any]]:
        image, maps = self._pixels.read(plane, region)
        return image, {name: values for name, values in maps.items() if name not in self._unused}

    def _usable(self, plane: int, region: Region) -> tuple[Array, dict[str, Any]]:
        """The image with NaN on what is so far known to be no data, and its maps."""
        image, maps = self._read(plane, region)
        return np.where(self._reasons(plane, region, image, maps) == 0, image, np.nan), maps

    def _samples(self, bands: list[tuple[int, Region]]) -> tuple[list[Array], list[Array]]:
        """Parts of the image and of any map of its variance, NaN where masked."""
        samples, variances = [], []
        for image, maps in (self._usable(*band) for band in bands):
            samples.append(image)
            if (variance := noise_maps.variance_in(maps, image.shape)) is not None:
                variances.append(np.where(np.isfinite(image), variance, np.nan))
        return samples, variances

    def _strips(self) -> Iterator[tuple[Region, Region, Region]]:
        """Each strip of a plane, the same with a margin, and where it lies within that."""
        shape = self._pixels.shape
        for region in ((rows, slice(0, shape[1])) for rows in strips(shape)):
            yield region, *widened(region, _MARGIN, shape)

    def _has_data(self) -> bool:
        planes = range(self._pixels.planes)
        images = (self._usable(plane, strip[0])[0] for plane in planes for strip in self._strips())
        return any(np.isfinite(image).any() for image in images)

    def _stated_saturation(self, values: Array) -> float | None:
        given, level = self._settings.saturation, self._hints.saturation
        if given is not None:
            return None if given == "none" else given
        if not level and self.searching and self.whole_numbers and values.size:
            level = values.max() if values.max() in _FULL_SCALES else None
        # The card may be from before the image was rescaled.
        return level if level and values.size and np.mean(values > level) <= 0.3 else None

    def _survey(self, plane: int, width: float | None) -> Survey:
        pixels = self._pixels
        found = inspect_plane(
            partial(self._usable, plane),
            pixels.shape,
            [region for _, region in pixels._replace(planes=1).bands()],
            width,
            partial(self._marks.put, plane),
        )
        has_map = any(name in pixels.maps for name in NOISE_MAPS)
        survey = Survey.of(found, has_map, self.whole_numbers)
        if survey.full and self.searching and self._settings.saturation is None:
            self.saturation = min(self.saturation or np.inf, survey.full)
        return survey

    def _reasons(self, plane: int, region: Region, image: Array, maps: dict[str, Any]) -> Array:
        """The reasons for leaving a pixel out that do not depend on the calibration."""
        reasons, survey = plain_reasons(image, maps, self._flags), self._surveys[plane]
        if self.saturation:
            reasons |= Reason.SATURATED.on(plateaus.saturated(image, self.saturation))
        if not (self.searching and survey.plain):
            return reasons
        reasons |= Reason.FILL.on(plateaus.filled(image, survey.fills) & (reasons == 0))
        marks = self._marks.read(plane, region)
        marks *= marks < UNTRIED
        if self._settings.saturation is not None:
            marks *= ~Reason.SATURATED.among(marks)
        for trail in survey.trails:
            marks |= Reason.TRAIL.on(trail.covers(region))
        return reasons | marks * (reasons == 0)

    def _plane(self, plane: int, mapped: bool) -> Plane:
        """What the calibration is fitted to, with or without the pipeline's map."""
        survey, bands = self._surveys[plane], self._pixels._replace(planes=1).bands()
        samples, variances = self._samples([(plane, region) for _, region in bands])
        self._dips[plane] = survey.dip(_values(samples))
        if survey.mapped and (mapped or survey.depth):
            for k, (_, region) in enumerate(bands):
                noisy = variances[k] / survey.mapped.mapped if mapped else survey.depth.over(region)  # type: ignore[union-attr]
                samples[k][noisy > _SHALLOW] = np.nan
        return Plane(
            survey.mapped if mapped else survey.plain, low_value(samples), self._dips[plane]
        )

    def _calibrate(self) -> None:
        """Settle the gain and the offset, from a noise map if one is needed or was asked for."""
        pixels, settings = self._pixels, self._settings
        samples, variances = self._samples(pixels.bands())
        values = _values(samples)
        self.whole_numbers = are_whole(values)
        calibrator = Calibrator(pixels.name, values, settings, self._hints)
        planes = [self._plane(plane, False) for plane in range(pixels.planes)]
        is_weight = "inverse_variance" in pixels.maps
        # The file's own errors are not needed if the header is right, but weights also give depth.
        if (
            self._hints.optional
            and not is_weight
            and (settings.gain or calibrator.is_settled(planes))
        ):
            self._unused, variances = NOISE_MAPS, []
        if variances:
            planes = [self._plane(plane, True) for plane in range(pixels.planes)]
            self._planes = calibrator.from_map(planes, samples, variances, is_weight)
        else:
            self._planes = calibrator.from_noise(planes)
        self.notes += calibrator.notes
        if self._planes[0].is_plain:
            self._dips = [0.0] * pixels.planes
        elif any(self._dips):
            self._planes = [replace(one, subtracted=True) for one in self._planes]
            text = (
                "its blacks have been clipped, so the faintest light is lost and the sky's level "
                "is a guess; restore the image from before that step if you can"
            )
            self.notes.append(Note("sky", f"{pixels.name}: {text}", True))
        self.calibration = self._planes[0]
        if not (self.calibration.is_plain or variances) and any(s.depth for s in self._surveys):
            text = f"{pixels.name}: the noise varies over the frame, and has been mapped"
            self.notes.append(Note("noise", text))
        self.is_stretched = not self.calibration.is_plain and any(
            survey.plain and survey.plain.stretched for survey in self._surveys
        )
        if self.is_stretched:
            self.notes.append(Note("units", f"{pixels.name}: {STRETCHED}", True))

    def _photons(
        self, plane: int, region: Region, image: Array, maps: dict[str, Any], valid: Array
    ) -> tuple[Array, Any]:
        """A region's values in photons, and the part of them that only stands for other noise."""
        calibration, survey = self._planes[plane], self._surveys[plane]
        variance, gain = noise_maps.variance_in(maps, image.shape), calibration.gain
        if dip := self._dips[plane]:
            image = image - dip * (image == survey.black)
        with np.errstate(over="ignore", invalid="ignore"):
            shift: Any = calibration.shift
            if calibration.noise_map and variance is not None:
                shift = calibration.noise_map.offsets(image, variance, valid, gain)
            elif survey.depth and survey.plain and not calibration.is_plain:
                shift += (survey.depth.over(region) - 1) * (gain * survey.plain.level + shift)
            return image * gain + shift, shift

    def _scan(self) -> None:
        for plane in range(self._pixels.planes):
            for region, wide, inner in self._strips():
                image, maps = self._read(plane, wide)
                reasons = self._all_reasons(plane, wide, image, maps)[inner]
                self._store.put(plane, region[0], reasons)
                self._count(reasons, 1)
                if "mask" in maps and self._flags.bad != -1:
                    self._harmless |= self._flags.harmless(np.asarray(maps["mask"]))
        if self.masked_share == 1:
            raise InputError(
                f"{self._pixels.name}: no pixel is usable; check --gain, --saturation and the mask"
            )

    def _all_reasons(self, plane: int, region: Region, image: Array, maps: dict[str, Any]) -> Array:
        """The reasons for leaving each pixel out, with those that the calibration shows."""
        name, calibration = self._pixels.name, self._planes[plane]
        reasons = self._reasons(plane, region, image, maps)
        variance = noise_maps.variance_in(maps, image.shape)
        if calibration.noise_map and variance is not None:
            reasons |= Reason.UNEXPOSED.on(calibration.noise_map.is_endless(variance))
        valid = reasons == 0
        photons, shift = self._photons(plane, region, image, maps, valid)
        with np.errstate(over="ignore", invalid="ignore"):
            level = calibration.gain * np.asarray(maps.get("background", 0.0))
        if np.any(valid & (photons > MAX_PHOTONS)):
            raise InputError(
                f"{name}: a pixel holds {photons[valid].max():.3g} photons, over the limit of "
                f"{MAX_PHOTONS:.0e}; check --gain, or mask the pixel"
            )
        if np.any(valid & (level + np.maximum(shift, 0) < (-_ROUNDING if level.ndim else 0))):
            raise InputError(
                f"{name}: the background is negative; give one in image units, at or above 0"
            )
        least = 0 if calibration.is_plain else -_ROUNDING
        return reasons | Reason.LOW.on(valid & (photons < least))


def _values(samples: list[Array]) -> Array:
    return np.concatenate([sample[np.isfinite(sample)] for sample in samples])


def _non_negative(values: Array | float) -> Any:
    array = np.asarray(values, dtype=np.float64)
    array = np.where(np.isfinite(array) & (array > 0), array, 0.0)
    return array if array.ndim else float(array)
