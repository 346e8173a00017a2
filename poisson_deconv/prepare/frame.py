"""One frame, from a file or an array: its pixels in photons, its PSF and its place."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array, Region
from poisson_deconv.prepare.calibration.conversion import STRETCHED
from poisson_deconv.prepare.detector import Detector
from poisson_deconv.prepare.joint.pairs import PlaneReader
from poisson_deconv.prepare.joint.placement import Placement
from poisson_deconv.prepare.pixels import Hints, Pixels
from poisson_deconv.prepare.stars import GivenStars
from poisson_deconv.psf.base import Given
from poisson_deconv.scene.optics import Optics
from poisson_deconv.scene.psf_fit.first_stars import FirstStars
from poisson_deconv.scene.psf_fit.sharing import shared
from poisson_deconv.scene.psf_fit.sources import Field
from poisson_deconv.scene.psf_fit.teaching import Teaching
from poisson_deconv.settings import FrameSettings

_ALWAYS_ALLOWED = 64  # pixels of FWHM, whose kernel is cheap however small the image is


class Frame:
    """A frame whose pixels are calibrated. Once it is focused and finished, it gives observations.

    notes, facts: each decision in words, and their numbers for the log.
    """

    def __init__(self, pixels: Pixels, hints: Hints, given: Given, settings: FrameSettings) -> None:
        self.name, self.shape, self.planes = pixels.name, pixels.shape, pixels.planes
        self.settings, self._given, self._seeing = settings, given, hints.seeing
        self._counting = hints.counting
        if self.is_measuring and settings.psf_error != "auto":
            raise InputError(
                "psf_error has no effect on a PSF that is fitted, with its own; remove it"
            )
        _refuse_too_wide(given, pixels)
        widths = [fwhm(psf.kernel_at()) for psf in given.psfs if psf]
        self.detector = detector = Detector(pixels, settings, hints, min(widths, default=None))
        self.calibration = detector.conversion.planes[0]
        self.notes: list[Note] = detector.inspected.notes + detector.conversion.notes
        self.facts: dict[str, Any] = {}
        self.stars: GivenStars | None = None
        self.optics: list[Optics] = []
        self.placement = Placement()

    def focus(self, teaching: Teaching, is_banded: bool) -> None:
        """Fit or check the PSF's core, which has the last word on hot pixels and cosmic rays."""
        psfs, detector = self._given.psfs, self.detector
        obstacle, views = STRETCHED * detector.conversion.is_stretched, []
        for plane in range(self.planes if self.is_measuring else len(psfs)):
            name = self.name + f" plane {plane + 1}" * (self.planes > 1)
            read = partial(detector.observe, plane)
            field = Field(name, self.shape, read, detector.mask.share, self._seeing, obstacle)
            views.append((field, psfs[plane % len(psfs)]))
        firsts: Sequence[FirstStars | None] = [None] * len(views)
        if self.is_measuring:
            found = [(*view, FirstStars.of(*view, teaching)) for view in views]
            firsts = shared(found) if is_banded else [first for *_, first in found]
        pairs = zip(views, firsts, strict=True)
        self.optics = [Optics(*view, first, self.settings) for view, first in pairs]
        for plane in range(self.planes):
            optics = self.optics_of(plane)
            detector.mask.review(plane, optics.finer, optics.width, optics.is_sure)

    def refocus(self, plane: int, first: FirstStars) -> None:
        """Fit the core of a plane's PSF again, to other stars."""
        old = self.optics[plane]
        self.optics[plane] = Optics(old.field, old.given, first, self.settings)

    @property
    def is_measuring(self) -> bool:
        return self._given.psfs[0] is None or self.settings.psf_refine

    def finish(self, is_self_taught: bool) -> None:
        """Fit the whole PSF, and note all that was decided since `focus`."""
        (_, notes, record), detector = self._given, self.detector
        for optics in self.optics:
            optics.finish()
            if is_self_taught:
                optics.doubt_itself()
        self.notes += detector.mask.notes()
        self.facts["masked"] = detector.mask.count
        self.facts["masked_for"] = dict(detector.mask.counts_by_reason())
        found = [note for optics in self.optics for note in optics.notes]
        self.notes += [*notes, *(note for note in found if note.text)]
        self.facts["psf"] = record | {"from_stars": dict(found[0].facts) if found else None}
        self.facts["psf"]["varies"] = any(optics.varies for optics in self.optics)
        self.facts["psf"]["enclosed"] = [optics.enclosed() for optics in self.optics]
        self.facts |= {"offset": [0.0, 0.0], "relative_exposure": 1.0}

    def optics_of(self, plane: int) -> Optics:
        return self.optics[plane % len(self.optics)]

    def view(self, plane: int) -> PlaneReader:
        read = partial(self.detector.observe, plane)
        return PlaneReader(self.shape, read, self.optics_of(plane).psf.kernel_at)

    def observe(
        self, plane: int, own: Region, region: Region | None = None, blurred: bool = True
    ) -> Observation:
        """The part `own` of this frame, as it lies on `region` of the first if that is another."""
        read, optics = partial(self.detector.observe, plane), self.optics_of(plane)
        seen = self.placement.aligned(read, plane, own, self.shape)
        seen = self.placement.placed(seen, plane, own, region or own, optics if blurred else None)
        stars = self.stars.within(plane, own) if self.stars else None
        seen = replace(seen, searched=self.detector.inspected.searching, is_events=self._counting)
        return replace(seen, stars=stars, psf_error=optics.error)

    def recorded(self, plane: int, own: Region, first: Region) -> Array:
        """The light in the part `own`, masked or not, on the scale of the whole `first` frame."""
        seen = self.placement.aligned(
            partial(self.detector.recorded, plane), plane, own, self.shape
        )
        seen = self.placement.placed(seen, plane, own, first, None)
        with np.errstate(all="ignore"):
            return np.asarray(seen.light / seen.exposure)


def _refuse_too_wide(given: Given, pixels: Pixels) -> None:
    """Such a PSF is a mistake, and its kernels would fill the memory before that showed."""
    width = max(psf.width if psf else 0.0 for psf in given.psfs)
    if width > max(*pixels.shape, _ALWAYS_ALLOWED):
        raise InputError(
            f"{given.record.get('path') or given.record.get('formula', 'psf')}: the PSF's core is "
            f"about {width:.0f} pixels wide, more than all of {pixels.name}; check its width, its "
            "sampling and --psf-oversampling"
        )
