"""Recognising a file that holds a model of the PSF, not an image of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError, one_line
from poisson_deconv.io.fits.file import quietly
from poisson_deconv.io.fits.hdus import is_table, name_of
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.psf.grids import is_grid, read_grid
from poisson_deconv.io.psf.placing import placed_grid, placed_polynomial
from poisson_deconv.io.psf.psfex import is_psfex, read_psfex
from poisson_deconv.io.psf.saving import made_at, saved_error
from poisson_deconv.model.note import Note
from poisson_deconv.psf.field import FieldPsf
from poisson_deconv.psf.resample import MAX_PSF_PIXELS
from poisson_deconv.settings import FrameSettings

# The tables by which other programs' models are known, and how each gives an image.
_FOREIGN = {
    "PSF_INTERP": "a Piff model; save piff.read(FILE).draw(x, y) as a FITS image",
    "ARCHIVE_INDEX": "an LSST model; save getPsf().computeKernelImage(point) as a FITS image",
}


def is_model(source: FitsImage) -> bool:
    """Whether the file holds a model of the PSF, and not a plain image."""
    with _refusing_damage(source.name):
        if _psfex_tables(source) or is_grid(source.hdu.header):
            return True
        _refuse_foreign(source)
        return False


def read_model(
    source: FitsImage, image: FitsImage, settings: FrameSettings
) -> tuple[FieldPsf, list[Note]]:
    """The model that the file holds, in the pixels of the image that it is for."""
    cards = {**image.header, "EXTNAME": name_of(image.hdu)}
    with _refusing_damage(source.name):
        tables = _psfex_tables(source)
        if len(tables) > 1:
            raise InputError(
                f"{source.path}: holds {len(tables)} PSFEx models; name the one for your chip, "
                f"as in '{source.path}[1]'"
            )
        if tables:
            polynomial = read_psfex(tables[0], cards, str(source.path))
            _check(polynomial)
            polynomial = replace(polynomial, error=saved_error(tables[0], source.hdus))
            return placed_polynomial(polynomial, made_at(tables[0], source.hdus), image, settings)
        header = source.hdu.header
        grid, notes = read_grid(header, source.read_all(MAX_PSF_PIXELS), cards, source.name)
        _check(grid)
        grid, remarks = placed_grid(grid, image, settings)
        return grid, notes + remarks


def _check(model: FieldPsf) -> None:
    if not np.isfinite(model.images).all() or min(model.images.shape[-2:]) < 3:
        raise ValueError("its images are too small, or hold NaN")


def _psfex_tables(source: FitsImage) -> list[Any]:
    return [hdu for hdu in ([source.hdu] if source.was_named else source.hdus) if is_psfex(hdu)]


def _refuse_foreign(source: FitsImage) -> None:
    if is_table(source.hdu) or not source.was_named:
        for hdu in source.hdus:
            if is_table(hdu) and name_of(hdu) in _FOREIGN and name_of(source.hdu) != "PSF_KERNEL":
                raise InputError(f"{source.path}: is {_FOREIGN[name_of(hdu)]}, or give --psf auto")


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        with quietly():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged table or card fails in too many ways to list
        cause = str(error) if type(error) is ValueError else one_line(error)
        raise InputError(
            f"{name}: the PSF model is damaged ({' '.join(cause.split())[:100]}); "
            f"fetch or make it again"
        ) from None
