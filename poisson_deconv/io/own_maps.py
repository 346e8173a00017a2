"""The maps that an image brings with it, in other HDUs of its file."""

from typing import Any

from poisson_deconv.io.fits.hdus import ROLES, is_image, name_of, shape_of
from poisson_deconv.io.fits.header import number
from poisson_deconv.io.fits.image import FitsImage


def own_map(image: FitsImage, role: str) -> int | None:
    """The index of the HDU that is this image's map in that role.

    Of several, it is the one with the image's prefix and version, as VIS_RMS is for VIS_FLUX and
    ERR,2 for SCI,2.
    """
    prefix = "".join(name_of(image.hdu).rpartition("_")[:2])
    names = {f"{start}{name}" for name in ROLES[role] for start in ("", prefix)}
    found = [
        index
        for index, hdu in enumerate(image.hdus)
        if index != image.index and is_image(hdu) and name_of(hdu) in names
        if shape_of(hdu)[-2:] == image.shape and not _is_placeholder(hdu, role)
    ]
    alike = [index for index in found if image.hdus[index].ver == image.hdu.ver]
    versioned = sum(name_of(hdu) == name_of(image.hdu) for hdu in image.hdus) > 1
    found = alike if alike or versioned else found
    return next((index for index in found if index > image.index), found[0] if found else None)


def _is_placeholder(hdu: Any, role: str) -> bool:
    """A raw frame has an error plane of zeros, which the pipeline fills in later."""
    return role != "mask" and not hdu.shape and not number(hdu.header, "PIXVALUE")


def noise_role(hdu: Any, role: str) -> str:
    """The kind of noise map that an HDU holds.

    Astropy's CCDData keeps any of the three kinds under UNCERT, and names the kind in a card.
    """
    kinds = {"VarianceUncertainty": "variance", "InverseVariance": "inverse_variance"}
    return kinds.get(hdu.header.get("UTYPE"), role)
