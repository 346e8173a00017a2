"""What the headers of an image and its maps say about the detector."""

from poisson_deconv.io.fits.hdus import name_of
from poisson_deconv.io.fits.header import first_positive
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.seeing import seeing
from poisson_deconv.io.missions import amateur, flag_convention, named_planes, xray
from poisson_deconv.model.flags import ANY_BIT, Convention
from poisson_deconv.numerics.arrays import strips
from poisson_deconv.prepare import units
from poisson_deconv.prepare.calibration.claims import Claim
from poisson_deconv.prepare.maps import Maps
from poisson_deconv.prepare.pixels import Hints
from poisson_deconv.settings import NOISE_MAPS, FrameSettings


def header_hints(image: FitsImage, maps: Maps, settings: FrameSettings, is_events: bool) -> Hints:
    header = image.header
    noise = next((role for role in NOISE_MAPS if role in maps), "variance")
    source = maps.get(noise)
    saturation = first_positive(header, "SATURATE", "SATLEVEL", "CELL.SATURATION")
    has_pedestal = "PEDESTAL" in header and units.is_accumulated(header)
    return Hints(
        {whole: _claims(image, settings, whole) for whole in (False, True)},
        _flags(image, maps.get("mask")),
        saturation and saturation.value,
        amateur.pedestal(header, image.sample()) if has_pedestal else 0.0,
        source.name if isinstance(source, FitsImage) else f"the given {noise.replace('_', ' ')}",
        optional=source is not None and getattr(settings, noise) is None,
        counting=is_events or xray.counts_photons(header),
        mosaic=amateur.mosaic_card(header) if image.planes != 3 else None,
        seeing=seeing(header),
        read_noise=units.read_noise(header),
    )


def _claims(image: FitsImage, settings: FrameSettings, whole: bool) -> tuple[list[Claim], str]:
    """An array alone holds photons, even if its values are fractional."""
    if image.is_bare and not isinstance(settings.gain, float):
        return [Claim(1.0, "photons", False)], ""
    return units.gain_claims(image.header, settings.gain, whole)


def _flags(image: FitsImage, mask: FitsImage | float | None) -> Convention:
    """A mask of the user's own, of zeros and ones, follows no mission's table."""
    if not isinstance(mask, FitsImage):
        return ANY_BIT
    own = mask.path == image.path or name_of(mask.hdu) == "DQ"
    headers, present = [mask.header, *[image.header] * own], 0
    for rows in strips(mask.shape) if any(map(named_planes.planes, headers)) else ():
        present |= ANY_BIT.present(mask.read(0, (rows, slice(0, mask.shape[1]))))
    return flag_convention(*headers, present=present) or ANY_BIT
