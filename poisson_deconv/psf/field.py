"""PSFs that vary over the detector.

Each is an effective PSF: the image of a star as the pixels record it, which already includes the
pixel's own blur. So it is sampled at the pixels' spacing, never binned. Positions are (row,
column), counted from 1 as FITS does, and `within` carries a model to the pixels of one image.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array, Point
from poisson_deconv.numerics.interpolation import sampling
from poisson_deconv.psf.base import Psf
from poisson_deconv.psf.resample import resample
from poisson_deconv.psf.wings import without_noise


@dataclass(frozen=True, eq=False)
class FieldPsf(Psf):
    """A PSF that is known at every place on the detector.

    Its samples are `step` pixels apart, and the star lies at their middle.
    """

    name: str
    step: float
    images: Array

    @abstractmethod
    def samples_at(self, place: Point) -> Array: ...

    @property
    def width(self) -> float:
        return fwhm(self.images.reshape(-1, *self.images.shape[-2:])[0]) * self.step

    @property
    def spacing(self) -> float:
        return self.step

    def kernel_at(
        self, place: Point = (1.0, 1.0), upsample: int = 1, shift: Point = (0.0, 0.0)
    ) -> Array:
        kernel = self.samples_at(place)
        for by in shift:
            half = int((len(kernel) - 1) / 2 * self.step + 1e-6)
            positions = (np.arange(-half, half + 1) - by) / self.step + (len(kernel) - 1) / 2
            kernel = (sampling(positions, len(kernel), 8) @ kernel).T
        if not (np.isfinite(kernel).all() and kernel.sum() > -kernel[kernel < 0].sum()):
            raise InputError(
                f"{self.name}: gives no PSF at the image's pixel {place[1]:.0f},{place[0]:.0f}; "
                "check the model, and --origin"
            )
        kernel = without_noise(kernel)
        middle = kernel.shape[0] // 2, kernel.shape[1] // 2
        return resample(kernel / kernel.sum(), middle, 1 / upsample, self.name)


def exponents(degree: int) -> list[tuple[int, int]]:
    """The powers of (y, x) in each term, in PSFEx's order: 1, x, x², …, y, xy, …"""
    return [(j, i) for j in range(degree + 1) for i in range(degree + 1 - j)]


@dataclass(frozen=True, eq=False)
class PolynomialPsf(FieldPsf):
    """A PSF that is Σ images[k] · yʲ xⁱ, with (y, x) = (place - zero) / scale."""

    degree: int
    zero: Point
    scale: Point
    error: PsfError = Psf.error

    @property
    def varies(self) -> bool:
        return self.degree > 0

    def within(self, first: Point) -> "PolynomialPsf":
        """The model for an image whose first pixel is this model's pixel `first`."""
        return replace(self, zero=(self.zero[0] - first[0] + 1, self.zero[1] - first[1] + 1))

    def samples_at(self, place: Point) -> Array:
        y, x = (np.array(place) - self.zero) / self.scale
        with np.errstate(all="ignore"):
            return np.tensordot([y**j * x**i for j, i in exponents(self.degree)], self.images, 1)


@dataclass(frozen=True, eq=False)
class GridPsf(FieldPsf):
    """A PSF that is images[j, i] at (rows[j], columns[i]), and is interpolated in between."""

    rows: Array
    columns: Array

    @property
    def varies(self) -> bool:
        return self.rows.size * self.columns.size > 1

    def within(self, first: Point, binning: Point) -> "GridPsf":
        """The model for an image whose pixels each add up `binning` of this model's.

        The centre of the image's first pixel is at `first`.
        """
        rows, columns = (
            (nodes - at) / size + 1
            for nodes, at, size in zip((self.rows, self.columns), first, binning, strict=True)
        )
        down, across = map(self._binner, self.images.shape[-2:], binning)
        return replace(self, images=down @ self.images @ across.T, rows=rows, columns=columns)

    def _binner(self, side: int, size: float) -> Array:
        """The matrix that gives Σ psf(size · x + k), where k runs over the pixels of one bin."""
        if size == 1:
            return np.eye(side)
        middle, count = (side - 1) / 2, max(round(size), 1)
        half = int((middle + (count - 1) / 2 / self.step) / size)
        centres = np.arange(-half, half + 1) * size + middle
        offsets = (np.arange(count) - (count - 1) / 2) / self.step
        return np.sum([sampling(centres + offset, side, 8) for offset in offsets], axis=0)

    def samples_at(self, place: Point) -> Array:
        down, across = (
            np.array([np.interp(at, nodes, hat) for hat in np.eye(nodes.size)])
            for at, nodes in zip(place, (self.rows, self.columns), strict=True)
        )
        return np.tensordot(np.outer(down, across), self.images, 2)
