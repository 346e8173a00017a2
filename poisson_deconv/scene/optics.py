"""The PSF that a frame is restored with: given, given as a model, measured or refined."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Kernels
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array, Point, Region
from poisson_deconv.psf.base import Psf
from poisson_deconv.psf.kernels import kernels_over
from poisson_deconv.psf.measured import Measured
from poisson_deconv.psf.usual_error import stated, usual_modes
from poisson_deconv.scene.psf_fit.check import check_psf
from poisson_deconv.scene.psf_fit.first_stars import FEWEST_STARS, FirstStars
from poisson_deconv.scene.psf_fit.measuring import PsfMeasurement
from poisson_deconv.scene.psf_fit.moments import moment_radius
from poisson_deconv.scene.psf_fit.sources import Cutouts, Field, Sources
from poisson_deconv.settings import FrameSettings

_RADII = 1, 2, 3, 5, 10  # in the FWHM
_TAKEN_IN = 0.05, 0.02, 0.3  # the errors of the width, the shape and the wings
_SHARPER = 0.6  # of the stars' width, which a wrong PSF measures only roughly


class Optics:
    """The PSF of one plane. It is fitted if there are `first` stars, and otherwise checked."""

    def __init__(
        self, field: Field, given: Psf | None, first: FirstStars | None, settings: FrameSettings
    ) -> None:
        self.field, self.given, self.first, self._upsample = field, given, first, settings.upsample
        self._sources: Sources | None = None
        self.measured: Measured | None = None
        self._measurement: PsfMeasurement | None = None
        if first:
            self._measurement = PsfMeasurement(field, settings.psf_degree, given, first)
            self._adopt(self._measurement.measured)
        elif given:
            notes, shown = check_psf(field, given.kernel_at, given.varies)
            own, asked = given.error, settings.psf_error
            if asked != "auto":
                own = stated(given.kernel_at(self._middle), asked)._replace(
                    share=asked, width=asked
                )
            share, width = max(own.share, shown.share), max(own.width, shown.width)
            error = own if len(own.modes) and not shown.share else shown
            error = error._replace(share=share, width=width)
            self._use(given, notes, error)

    def finish(self) -> None:
        """Fit the halo of a PSF that is being measured, now that the frame's mask is settled."""
        if self._measurement:
            self._measurement.finish()
            self._adopt(self._measurement.measured)
            self._measurement = self.first = None

    def doubt_itself(self) -> None:
        """Allow for the light round a source, which the PSF may have learnt as its own."""
        modes = usual_modes(self.psf.kernel_at(self._middle), *_TAKEN_IN)
        self.error: PsfError = self.error.with_modes(modes)

    def enclosed(self) -> dict[str, list[float]]:
        """The share of a star's light within a few radii, in the frame's pixels."""
        fine = self.psf.kernel_at(self._middle, 3)
        distances = np.hypot(*(np.indices(fine.shape).T - np.array(fine.shape) // 2).T) / 3
        radii = [round(self.width * widths, 1) for widths in _RADII]
        shares = [float(np.sum(fine * np.clip(3 * (r - distances) + 0.5, 0, 1))) for r in radii]
        return {"radii": radii, "shares": shares}

    def _adopt(self, measured: Measured) -> None:
        self.measured = measured
        self._use(measured.model, [measured.note, *measured.warnings], measured.model.error)

    def _use(self, psf: Psf, notes: Sequence[Note], error: PsfError) -> None:
        self.psf, self.kernel_at = psf, partial(psf.kernel_at, upsample=self._upsample)
        self.varies, self.notes, self.error = psf.varies, notes, error
        self.typical = self.kernel_at(self._middle)  # on the output's pixels
        self.width = fwhm(psf.kernel_at(self._middle))

    @property
    def star_count(self) -> int:
        """The number of stars that have given the PSF, or have been compared with it."""
        return int(self.notes[0].facts.get("stars", 0)) if self.notes else 0

    @property
    def is_sure(self) -> bool:
        return self.star_count >= FEWEST_STARS

    def finer(self, upsample: int) -> Array:
        """On finer pixels, the sharpest image of a star. It is not the PSF if that is too wide."""
        is_wrong = self.notes and self.notes[0].warning
        seen = self.notes[0].facts["star_fwhm"] if is_wrong else np.inf
        if seen < self.width:
            steps = np.arange(-round(2 * seen * upsample), round(2 * seen * upsample) + 1)
            profile = 0.5 ** (2 * steps / (_SHARPER * seen * upsample)) ** 2
            return np.outer(profile, profile)
        return self.psf.kernel_at(self._middle, upsample)

    def brightest(self, count: int) -> Array:
        """The (row, column) of the frame's brightest sources, whether they are stars or not."""
        if self._sources is None:
            cutouts = Cutouts.of(self.field, self.psf.kernel_at(self._middle), 512, 8, 8 * count)
            self._sources = Sources.of(cutouts.within(moment_radius(self.width)), self.width)
        found = self._sources.strongest(count)
        return found.places + found.moments.centres

    def weights_at(self, places: Array) -> Array:
        """The share that each of these stars has had in the fit of the PSF."""
        from scipy.spatial import KDTree

        if not (self.measured and len(self.measured.teachers) and len(places)):
            return np.zeros(len(places))
        teachers = self.measured.teachers
        rows = KDTree(places).query(teachers[:, :2], distance_upper_bound=self.width / 2 + 1)[1]
        return np.bincount(rows, teachers[:, 2], len(places) + 1)[:-1]

    @property
    def _middle(self) -> Point:
        height, width = self.field.shape
        return (height + 1) / 2, (width + 1) / 2

    def over(self, region: Region, shift: Point = (0.0, 0.0)) -> Kernels:
        return kernels_over(self.psf, self.field.shape, region, self._upsample, shift)
