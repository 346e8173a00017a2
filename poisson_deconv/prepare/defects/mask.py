"""The pixels of an image that are left out, and why."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import ndimage

from poisson_deconv.errors import InputError
from poisson_deconv.model.note import Note
from poisson_deconv.model.reasons import MEANINGS, Reason
from poisson_deconv.numerics.arrays import Array, Region
from poisson_deconv.prepare.calibration.conversion import Conversion
from poisson_deconv.prepare.calibration.photons import MAX_PHOTONS
from poisson_deconv.prepare.defects.marks import AROUND, UNTRIED
from poisson_deconv.prepare.defects.source_masks import source_mask_notes
from poisson_deconv.prepare.defects.stamps import FINE, StampFit, stepped
from poisson_deconv.prepare.defects.store import ReasonStore
from poisson_deconv.prepare.inspected import InspectedPixels
from poisson_deconv.prepare.noise.maps import variance_in

_ROUNDING = 0.05  # photons by which a fitted background may dip below zero


class PixelMask:
    """Every pixel is read when the mask is made, so that a fault shows at once."""

    def __init__(self, inspected: InspectedPixels, conversion: Conversion) -> None:
        self._inspected, self._conversion, self._pixels = inspected, conversion, inspected.pixels
        self._store, self._harmless = ReasonStore(), set[str]()
        self._counts: dict[tuple[int, int], Counter[int]] = {}
        self._size = self._pixels.planes * math.prod(self._pixels.shape)
        self._remarks = source_mask_notes(self._pixels, inspected.flags)
        for plane in range(self._pixels.planes):
            self._scan(plane)
        if self.share == 1:
            raise InputError(
                f"{self._pixels.name}: no pixel is usable; check --gain, --saturation and the mask"
            )

    def read(self, plane: int, region: Region) -> Array:
        return self._store.read(plane, region)

    @property
    def count(self) -> int:
        return sum(counts.total() for counts in self._counts.values())

    @property
    def share(self) -> float:
        return self.count / self._size

    def counts_by_reason(self) -> Counter[str]:
        values = sum(self._counts.values(), Counter[int]())
        found = {str(r.name): sum(n for bits, n in values.items() if bits & r) for r in Reason}
        return +Counter(found)

    def review(self, plane: int, kernel: Callable[[int], Array], width: float, sure: bool) -> None:
        """Keep only the marks that the PSF does not explain.

        `kernel` gives it on finer pixels. It has this FWHM, and is `sure` if stars bear it out.
        """
        inspected = self._inspected
        if not (inspected.searching and inspected.summaries[plane].plain):
            return
        self._review_trails(plane, width)
        fit = cache(lambda: StampFit(kernel(FINE), sure))
        for core, wide, inner in self._pixels.strips():
            before, marks = self.read(plane, wide), inspected.marks.read(plane, wide)
            if not marks[inner].any():
                continue
            image, maps = self._pixels.read(plane, wide)
            reasons = np.where((before == 0) & (marks > UNTRIED), marks - UNTRIED, before)
            tried = (reasons == marks % UNTRIED) & (marks != 0)
            tried &= ~(image >= 0.98 * (inspected.saturation or np.inf))  # that needs no proof
            photons = self._conversion.photons(plane, wide, image, maps, tried | (reasons == 0))[0]
            tried &= photons >= 0
            photons = np.where(tried | (reasons == 0), photons.clip(0), np.nan)
            full = ndimage.binary_propagation(Reason.SATURATED.among(reasons), AROUND, reasons != 0)
            lines = tried & Reason.LINE.among(marks)
            freed = fit().spilt(photons, lines) | stepped(photons, lines)
            lines = fit().long(lines) & ~freed
            photons[lines], tried = np.nan, tried & ~(lines | freed)
            freed |= fit().explained(photons, tried & ~full, True)
            freed |= fit().explained(photons, tried & full, False)
            self._put(plane, core, (reasons * ~freed)[inner])

    def notes(self) -> list[Note]:
        name, notes, reasons = self._pixels.name, list(self._remarks), self.counts_by_reason()
        if self._harmless:
            text = f"{name}: flags that alone do not make a pixel unusable are ignored: "
            text += ", ".join(sorted(self._harmless))
            notes.append(Note("mask", f"{text} (--mask-bits chooses others)"))
        if masked := self.count:
            parts = (f"{count} {MEANINGS[Reason[key]]}" for key, count in reasons.items())
            text = f"{name}: masked {masked} of {self._size} pixels: {'; '.join(parts)}"
            text += " (some for several reasons)" * (reasons.total() > masked)
            many = sum(reasons[key] for key in ("HIT", "LINE", "LOW")) > 0.03 * self._size
            text += "; look at MASK, and give --defects off if they are real" * many
            notes.append(Note("mask", text, many or masked > self._size / 2))
        if reasons["TRAIL"]:
            text = "a trail, such as a satellite's, is masked; give --defects off to keep it"
            notes.append(Note("mask", f"{name}: {text}", True, grade="good"))
        return notes

    def _review_trails(self, plane: int, width: float) -> None:
        summaries, pixels = self._inspected.summaries, self._pixels
        found, read = summaries[plane].trails, partial(pixels.image.read, plane)
        kept = [trail for trail in found if trail.is_passing(read, pixels.shape, width)]
        if len(kept) < len(found):
            summaries[plane] = summaries[plane]._replace(trails=kept)
            self._scan(plane)
            text = (
                "a long, straight feature is kept, since it does not cross the frame at the PSF's "
                "width; if it is a satellite's trail, give a --mask"
            )
            self._remarks.append(Note("mask", f"{pixels.name}: {text}"))

    def _put(self, plane: int, strip: Region, reasons: Array) -> None:
        self._store.put(plane, strip[0], reasons)
        values, counts = np.unique(reasons[reasons != 0], return_counts=True)
        pairs = zip(values.tolist(), counts.tolist(), strict=True)
        self._counts[plane, strip[0].start] = Counter(dict(pairs))

    def _scan(self, plane: int) -> None:
        flags = self._inspected.flags
        for core, wide, inner in self._pixels.strips():
            image, maps = self._pixels.read(plane, wide)
            self._put(plane, core, self._reasons(plane, wide, image, maps)[inner])
            if "mask" in maps and flags.bad != -1:
                self._harmless |= flags.harmless(np.asarray(maps["mask"]))

    def _reasons(self, plane: int, region: Region, image: Array, maps: dict[str, Any]) -> Array:
        """The reasons for leaving each pixel out, with those that the calibration shows."""
        name, calibration = self._pixels.name, self._conversion.planes[plane]
        reasons = self._inspected.reasons(plane, region, image, maps)
        variance = variance_in(maps, image.shape)
        if calibration.noise_map and variance is not None:
            reasons |= Reason.UNEXPOSED.on(calibration.noise_map.is_endless(variance))
        valid = reasons == 0
        photons, shift = self._conversion.photons(plane, region, image, maps, valid)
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
