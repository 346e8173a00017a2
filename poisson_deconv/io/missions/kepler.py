"""The target pixel files of Kepler, K2 and TESS, which hold their images inside a table."""

from typing import Any

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.hdus import is_table, name_of


def refuse_target_pixels(hdus: list[Any], name: object) -> None:
    """Refuse such a file, or its APERTURE bit mask would be taken for the sky."""
    for hdu in hdus:
        if is_table(hdu) and name_of(hdu) in ("TARGETTABLES", "PIXELS"):
            raise InputError(
                f"{name}: is a Kepler or TESS target pixel file, whose images are in the table "
                f"{name_of(hdu)}; save its FLUX and FLUX_ERR columns as images or cubes, and give "
                "the second as --error"
            )
