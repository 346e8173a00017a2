"""What every kind of PSF provides, and the account of one that the user gave."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from poisson_deconv.model.note import Note
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.numerics.arrays import Array, Point

_FINE = 0.8  # pixels between samples


class Psf(ABC):
    """A PSF that has been checked and centred, and gives a kernel for any grid."""

    error = PsfError()  # only a fitted one knows its own

    @abstractmethod
    def kernel_at(
        self, place: Point = (1.0, 1.0), upsample: int = 1, shift: Point = (0.0, 0.0)
    ) -> Array:
        """A kernel with odd sides and unit sum, whose middle pixel is on the source.

        place: the source's (row, column), in the image, from 1, for a PSF that `varies`.
        upsample: the kernel's pixels across one of the image's.
        shift: the (dy, dx) by which to move the light, in the image's pixels.
        """

    def between(self, place: Point, shift: Point) -> Array | None:
        """The kernel on the image's pixels for a star that lies `shift` from a pixel's centre.

        It is None unless the PSF is known more finely than those pixels sample it.
        """
        return self.kernel_at(place, 1, shift) if self.spacing < _FINE else None

    @property
    def spacing(self) -> float:
        """The distance between its samples, in the image's pixels."""
        return 0.0

    @property
    @abstractmethod
    def width(self) -> float:
        """Roughly the FWHM in the image's pixels, known without making a kernel."""

    @property
    def varies(self) -> bool:
        return False


class Given(NamedTuple):
    """The PSFs that the user gave for one frame, with the notes on them and the log's entry.

    There is one for all the planes or one for each. None stands for a PSF yet to be measured.
    """

    psfs: Sequence[Psf | None]
    notes: Sequence[Note]
    record: dict[str, Any]
