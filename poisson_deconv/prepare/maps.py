"""The maps of an image in a file: those that the user gave, and those that it brings with it."""

import math
from contextlib import ExitStack

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.file import sides
from poisson_deconv.io.fits.hdus import name_of
from poisson_deconv.io.fits.header import number
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.missions import flag_convention
from poisson_deconv.io.own_maps import noise_role, own_map
from poisson_deconv.model.note import Note
from poisson_deconv.settings import MAPS, NOISE_MAPS, FrameSettings, is_file

Maps = dict[str, FitsImage | float]


def given_maps(settings: FrameSettings, stack: ExitStack) -> Maps:
    maps = {
        role: FitsImage(value, role, stack) if is_file(value) else value
        for role in MAPS
        if (value := getattr(settings, role)) not in (None, "none")
    }
    for source in files_of(maps):
        source.require_image()
    return maps


def files_of(maps: Maps) -> list[FitsImage]:
    return [value for value in maps.values() if isinstance(value, FitsImage)]


def check_grid(source: FitsImage, image: FitsImage) -> list[Note]:
    """Refuse a map of another shape than the image, and warn of one with another WCS."""
    if source.shape != image.shape or source.planes not in (1, image.planes):
        raise InputError(
            f"{source.name}: the {source.role} has the shape "
            f"{sides(source.cube_shape + source.shape)} but {image.name} is "
            f"{sides(image.cube_shape + image.shape)}; give a map on the image's grid"
        )
    for keyword in ("CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2", "CDELT1", "CD1_1"):
        own, other = number(source.header, keyword), number(image.header, keyword)
        if own and other and not math.isclose(own, other, rel_tol=1e-6):
            text = f"{source.name}: {keyword} is not the image's; used pixel for pixel"
            return [Note("maps", text, True)]
    return []


def adopted_maps(
    image: FitsImage, settings: FrameSettings, stack: ExitStack
) -> tuple[Maps, list[Note]]:
    """The file's own noise map, and its mask if a known pipeline gives the bits a meaning."""
    maps: Maps = {}
    notes = []
    if all(getattr(settings, role) is None for role in NOISE_MAPS):
        for role in NOISE_MAPS:
            if (index := own_map(image, role)) is not None:
                role = noise_role(image.hdus[index], role)
                maps[role] = image.sibling(index, role, stack)
                break
    if settings.mask in (None, "none") and (index := own_map(image, "mask")) is not None:
        mask = image.sibling(index, "mask", stack)
        only_bad = name_of(mask.hdu) == "BPM"  # a bad-pixel mask, by its very name
        if only_bad or settings.mask_bits or flag_convention(mask.header, image.header):
            maps["mask"] = mask
            notes.append(Note("hdu", f"{image.path}: the mask is HDU {index} {name_of(mask.hdu)}"))
    return maps, notes


def unused_maps(image: FitsImage, maps: Maps) -> list[Note]:
    """A warning for each map in the image's file that the run leaves out."""
    notes = []
    for role in ("background", "exposure", "flat", "mask"):
        if role not in maps and (index := own_map(image, role)) is not None:
            path, name = image.path, name_of(image.hdus[index])
            text = f"{path}: {name} is unused; to use it, give --{role} '{path}[{index}]'"
            notes.append(Note("hdu", text, True))
    return notes
