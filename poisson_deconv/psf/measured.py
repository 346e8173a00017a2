"""A PSF that was fitted to a frame's stars."""

from typing import NamedTuple

from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.psf.field import PolynomialPsf


class Measured(NamedTuple):
    """A measured PSF, with the places and widths of the stars that first showed it.

    teachers: the row, the column and the share in the fit of every star that took part.
    """

    model: PolynomialPsf
    places: Array
    widths: Array
    teachers: Array
    note: Note
    warnings: list[Note]
