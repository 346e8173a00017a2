"""The PSF that a frame is restored with: given, given as a model, measured or refined."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Variation
from poisson_deconv.model.psf.field import FieldPsf
from poisson_deconv.model.psf.resample import on_detector
from poisson_deconv.model.psf.variation import decomposed
from poisson_deconv.numerics.arrays import Array, Point, Region
from poisson_deconv.stars.psf.check import check_psf
from poisson_deconv.stars.psf.measure import Field, Measured, measure_psf


class Optics:
    """The PSF of one plane.

    `given` is a kernel on the output's pixels, a model, or None if the PSF is to be measured. A
    given kernel has been moved by `shift` already.
    """

    def __init__(
        self, field: Field, given: Array | FieldPsf | None, settings: Any, shift: Point = (0.0, 0.0)
    ) -> None:
        self._field, self._upsample, self._shift = field, settings.upsample, shift
        self._psf = given
        self.measured: Measured | None = None
        self.notes: Sequence[Note] = []
        if given is None or settings.psf_refine:
            start = None if given is None else self._on_detector(self._middle)
            self.measured = measure_psf(field, settings.psf_degree, start)
            self._psf, self.notes = self.measured.model, [self.measured.note]
        else:
            self.notes = check_psf(field, self._on_detector, self.varies)

    @property
    def varies(self) -> bool:
        return isinstance(self._psf, FieldPsf) and self._psf.varies

    @property
    def _middle(self) -> Point:
        (top, left), (height, width) = self._field.origin, self._field.shape
        return top + (height - 1) / 2, left + (width - 1) / 2

    def _on_detector(self, place: Point) -> Array:
        if isinstance(self._psf, FieldPsf):
            return self._psf.kernel_at(place)
        assert self._psf is not None
        return on_detector(self._psf, self._upsample, self._shift)

    def typical(self) -> Array:
        """The kernel in the middle of the frame, on the output's pixels."""
        if isinstance(self._psf, FieldPsf):
            return self._psf.kernel_at(self._middle, self._upsample, self._shift)
        assert self._psf is not None
        return self._psf

    def over(self, region: Region) -> tuple[Array, Variation | None]:
        """The mean kernel over that part of the frame, and how it varies there."""
        if not (isinstance(self._psf, FieldPsf) and self.varies):
            return self.typical(), None
        rows, columns = (
            np.clip(np.arange(part.start, part.stop), 0, side - 1) + first
            for part, side, first in zip(region, self._field.shape, self._field.origin, strict=True)
        )
        kernel_at = partial(self._psf.kernel_at, upsample=self._upsample, shift=self._shift)
        return decomposed(kernel_at, rows, columns)
