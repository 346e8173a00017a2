"""A measured PSF in a file."""

from collections.abc import Sequence
from typing import Any

from astropy.io import fits

from poisson_deconv.io.fits.cards import set_card
from poisson_deconv.io.psf.psfex import psfex_table
from poisson_deconv.stars.psf.measure import Measured


def psf_hdus(measured: Sequence[Measured], primary: bool = False) -> list[Any]:
    """The HDUs that hold measured PSFs, two for each.

    The first is an image of the PSF in the middle of the frame, which any program can use. The
    second is the whole model as a PSFEx table.
    """
    hdus = []
    for version, one in enumerate(measured, 1):
        kernel, facts = one.model.kernel_at(one.model.zero), one.note.facts
        image = (fits.PrimaryHDU if primary and version == 1 else fits.ImageHDU)(
            kernel.astype("f4")
        )
        table = psfex_table(one.model)
        image.name, image.ver, table.ver = "PSF", version, version
        set_card(image.header, "NSTARS", facts["stars"], "stars that the PSF was fitted to")
        set_card(image.header, "FWHM", facts["fwhm"], "[pixel] in the middle of the frame")
        set_card(image.header, "ELLIPTIC", facts["ellipticity"], "1 - minor axis / major axis")
        set_card(image.header, "PSFDEG", facts["degree"], "degree of the model in PSF_DATA")
        hdus += [image, table]
    return hdus
