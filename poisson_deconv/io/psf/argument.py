"""A --psf argument: a FITS image, a cube of them, a model, a formula, or auto."""

import os
import re
from contextlib import ExitStack
from typing import Any

import numpy as np
from astropy.io import fits

from poisson_deconv.errors import InputError
from poisson_deconv.io import limits
from poisson_deconv.io.fits.file import sides
from poisson_deconv.io.fits.header import first_positive
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.fits.wcs import detector_origin, pixel_scale
from poisson_deconv.io.paths import Spec
from poisson_deconv.io.psf.conventions import diffusion_kernel, disagreements, stpsf_extension
from poisson_deconv.io.psf.models import read_model
from poisson_deconv.model.note import Note
from poisson_deconv.model.psf.analytic import analytic_psf, is_auto, names_file
from poisson_deconv.model.psf.field import FieldPsf
from poisson_deconv.model.psf.prepare import prepare_psf
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.settings import Settings

_SAME_SCALE = 0.02  # catalogue pixel scales are rounded, and vary this much across a detector


class PsfArgument:
    """The PSF as the user named it.

    It is opened before the image is read, since an event list may take its pixel size from it.
    """

    def __init__(self, spec: Spec, stack: ExitStack, settings: Any, image: dict[str, Any]) -> None:
        """`image` has the cards of the image that the PSF is for."""
        self.spec = str(spec)
        if re.fullmatch(r"[\d.]+(px|pix)?", self.spec) and not os.path.lexists(self.spec):
            width = self.spec.rstrip("pix")
            raise InputError(
                f"--psf {self.spec}: no such file; for stars with a FWHM of {width} pixels, "
                f"give --psf gaussian:{width}"
            )
        if re.fullmatch(r"[A-Za-z]+[:=][\d.,]+", self.spec) and not os.path.lexists(self.spec):
            analytic_psf(self.spec)  # refuses a misspelt formula by name
        self.is_auto = is_auto(self.spec)
        self.source: FitsImage | None = None
        self.model: FieldPsf | None = None
        if names_file(self.spec):
            self.source = source = FitsImage(spec, "psf", stack)
            self.model = read_model(source, image)
            if not (self.model or source.was_named) and (
                index := stpsf_extension(source.hdus, settings)
            ):
                self.source = FitsImage(f"{source.path}[{index}]", "psf", stack)
            if not self.model:
                self.source.require_image()

    def detector_scale(self, settings: Any) -> float | None:
        """The image pixel, in arcseconds, that the PSF was made for."""
        if not self.source or self.model:
            return None
        header = self.source.header
        scale = _stated_scale(header) or pixel_scale(header)
        factor = settings.psf_oversampling
        if factor == "auto":
            factor = _stated_oversampling(header)[0]
        return scale * factor if scale else None

    def prepare(
        self, settings: Any, image: fits.Header, planes: int, shift: tuple[float, float] = (0, 0)
    ) -> tuple[list[Any], list[Note], dict[str, Any]]:
        """The PSFs for one frame, the notes on how they were prepared, and the log's entry.

        There is one PSF for all the planes or one for each. It is a kernel, a model, or None if it
        has yet to be measured.
        """
        source = self.source
        if source is None or self.model:
            if "," in settings.psf_center or settings.psf_oversampling not in ("auto", 1):
                raise InputError(
                    f"psf_center and psf_oversampling have no effect on {self.spec}; remove them"
                )
            if source and self.model:
                notes = disagreements(source.header, image, source.name)
                return [self.model], notes, source.record() | {"model": type(self.model).__name__}
            if self.is_auto:
                return [None], [], {"formula": "auto"}
            return [analytic_psf(self.spec, settings.upsample, shift)], [], {"formula": self.spec}
        if source.planes not in (1, planes) or (source.cube_shape and min(source.shape) < 3):
            raise InputError(
                f"{source.name}: {sides(source.cube_shape + source.shape)} is not a PSF image or "
                f"a cube of one per plane ({planes}); give a kernel on the image's pixels"
            )
        factor, reason = settings.psf_oversampling, "as given"
        if factor == "auto":
            factor, reason = _oversampling(source.header, image, source.name)
        prepared = [
            prepare_psf(
                plane,
                center=settings.psf_center,
                oversampling=factor,
                upsample=settings.upsample,
                shift=shift,
                name=source.name + (f" plane {index + 1}" if source.cube_shape else ""),
            )
            for index, plane in enumerate(source.read_all(limits.MAX_PSF_PIXELS))
        ]
        facts = [
            {"clipped_share": 0.0} | {key: value for n in notes for key, value in n.facts.items()}
            for _, notes in prepared
        ]
        record = source.record() | {"oversampling": factor, "oversampling_source": reason}
        record |= {"planes": facts} if source.cube_shape else facts[0]
        notes = prepared[0][1] + [n for _, later in prepared[1:] for n in later if n.warning]
        if factor != 1:
            text = f"{source.name}: {factor:.6g} PSF pixels per image pixel ({reason})"
            doubtful = reason != "as given" and not float(factor).is_integer()
            advice = "; if that is wrong, give --psf-oversampling" if doubtful else ""
            notes.append(Note("psf", text + advice, doubtful))
        kernels = [kernel for kernel, _ in prepared]
        if factor > 1 and (diffusion := diffusion_kernel(source.header)) is not None:
            kernels = [_diffused(kernel, diffusion, settings.upsample) for kernel in kernels]
            notes.append(
                Note("psf", f"{source.name}: the charge diffusion in its header is applied")
            )
        return kernels, notes + disagreements(source.header, image, source.name), record


def _diffused(kernel: Array, diffusion: Array, upsample: int) -> Array:
    """Blur a kernel by charge diffusion, which moves light by whole pixels of the detector."""
    spread = np.zeros((kernel.shape[0] + 2 * upsample, kernel.shape[1] + 2 * upsample))
    for (row, column), share in np.ndenumerate(diffusion):
        spread[row * upsample :, column * upsample :][: len(kernel), : kernel.shape[1]] += (
            share * kernel
        )
    return spread


def _stated_scale(header: fits.Header) -> float | None:
    found = first_positive(header, "PIXELSCL", "PIXSCALE")
    return found[1] if found else None


def _stated_oversampling(header: fits.Header) -> tuple[float, str]:
    # Not DET_SAMP, which STPSF leaves unchanged in the extensions that it has rebinned.
    found = first_positive(header, "OVERSAMP")
    return (found[1], "OVERSAMP") if found else (1.0, "no scales to compare")


def _oversampling(psf: fits.Header, image: fits.Header, name: str) -> tuple[float, str]:
    """The number of PSF pixels across one image pixel, and where that number came from."""
    own, other = _stated_scale(psf), pixel_scale(image) or _stated_scale(image)
    # A star cut from the image repeats its nominal scale, however far that is from its WCS.
    if own and own == _stated_scale(image) and not pixel_scale(psf):
        other = own
    elif not own or own == _stated_scale(image):
        own = pixel_scale(psf) or own
    if not own or not other:
        return _stated_oversampling(psf)
    ratio, reason = other / own, f"pixel scales {own:.4g} and {other:.4g} arcsec"
    if not 1 / 16 <= ratio <= 128:
        raise InputError(
            f"{name}: the PSF and the image have {reason}, too unlike to trust; "
            "give --psf-oversampling, the PSF pixels per image pixel"
        )
    rounding = 5e-5 / own if round(own, 4) == own else 0.0
    if abs(round(ratio) / ratio - 1) <= _SAME_SCALE + rounding:
        ratio = float(round(ratio))
    return ratio, reason


def read_psf(spec: Spec, settings: Settings, image_header: fits.Header | None = None) -> Array:
    """The one kernel that `spec` gives for an image with that header."""
    own, header = settings.for_frame(0, 1), image_header or fits.Header()
    with ExitStack() as stack:
        psf = PsfArgument(spec, stack, own, dict(header)).prepare(own, header, 1)[0][0]
    if psf is None or (isinstance(psf, FieldPsf) and psf.varies):
        raise InputError(f"{spec}: one fixed PSF is needed here; give an image or a formula")
    return (
        psf.kernel_at(detector_origin(header), own.upsample) if isinstance(psf, FieldPsf) else psf
    )
