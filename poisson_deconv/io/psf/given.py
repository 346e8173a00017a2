"""A --psf argument: a FITS image, a cube of them, a model, a formula, or auto."""

import os
import re
from contextlib import ExitStack
from dataclasses import replace

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.file import sides
from poisson_deconv.io.fits.image import FitsImage
from poisson_deconv.io.missions.amateur import rows_are_reversed
from poisson_deconv.io.paths import Spec
from poisson_deconv.io.psf import scales
from poisson_deconv.io.psf.conventions import diffusion_kernel, disagreements, stpsf_extension
from poisson_deconv.io.psf.models import is_model, read_model
from poisson_deconv.model.note import Note
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.psf.analytic import given_by_name
from poisson_deconv.psf.base import Given
from poisson_deconv.psf.image import prepare_psf
from poisson_deconv.psf.resample import MAX_PSF_PIXELS
from poisson_deconv.settings import FrameSettings, Settings, names_psf_file


class PsfArgument:
    """The PSF as the user named it.

    It is opened before the image is read, since an event list may take its pixel size from it.
    """

    def __init__(self, spec: Spec, settings: FrameSettings, stack: ExitStack) -> None:
        self._spec, self._settings = str(spec), settings
        self.source: FitsImage | None = None
        self.is_image = False
        if names_psf_file(self._spec):
            _refuse_misspelt(self._spec)
            self.source = source = FitsImage(spec, "psf", stack)
            self.is_image = not is_model(source)
            if self.is_image:
                if not source.was_named and (index := stpsf_extension(source.hdus, settings)):
                    self.source = source.sibling(index, "psf", stack)
                self.source.require_image()

    def detector_scale(self) -> float | None:
        """The image pixel, in arcseconds, that the PSF was made for."""
        if not (self.source and self.is_image and (scale := scales.own_scale(self.source.header))):
            return None
        factor = self._settings.psf_oversampling
        return scale * (
            scales.stated_oversampling(self.source.header)[0] if factor == "auto" else factor
        )

    def read(self, image: FitsImage) -> Given:
        """Prepare the PSF for that image."""
        source, settings = self.source, self._settings
        if source and self.is_image:
            return self._read_images(source, image)
        if "," in settings.psf_center or settings.psf_oversampling not in ("auto", 1):
            raise InputError(
                f"psf_center and psf_oversampling have no effect on {self._spec}; remove them, "
                "or name the PSF's image with --psf"
            )
        if source is None:
            return given_by_name(self._spec)
        model, notes = read_model(source, image, settings)
        notes += disagreements(source.header, image.header, source.name)
        return Given([model], notes, source.record() | {"model": type(model).__name__})

    def _read_images(self, source: FitsImage, image: FitsImage) -> Given:
        if source.planes not in (1, image.planes) or (source.cube_shape and min(source.shape) < 3):
            raise InputError(
                f"{source.name}: {sides(source.cube_shape + source.shape)} is not a PSF image or "
                f"a cube of one per plane ({image.planes}); give a kernel on the image's pixels"
            )
        factor, reason, doubtful = self._settings.psf_oversampling, "as given", False
        if factor == "auto":
            factor, reason, doubtful = scales.oversampling(source.header, image.header, source.name)
        prepared = [
            prepare_psf(
                plane,
                center=self._settings.psf_center,
                oversampling=factor,
                name=source.name + (f" plane {index + 1}" if source.cube_shape else ""),
            )
            for index, plane in enumerate(source.read_all(MAX_PSF_PIXELS))
        ]
        facts = [
            {"clipped_share": 0.0} | {key: value for n in notes for key, value in n.facts.items()}
            for _, notes in prepared
        ]
        record = source.record() | {"oversampling": factor, "oversampling_source": reason}
        record |= {"planes": facts} if source.cube_shape else facts[0]
        notes = [n for k, (_, own) in enumerate(prepared) for n in own if n.warning or not k]
        if factor != 1:
            text = f"{source.name}: {factor:.6g} PSF pixels per image pixel ({reason})"
            advice = "; if that is wrong, give --psf-oversampling" if doubtful else ""
            notes.append(Note("psf", text + advice, doubtful))
        psfs = [psf for psf, _ in prepared]
        if rows_are_reversed(source.header, image.header):
            psfs = [psf.upside_down() for psf in psfs]
            notes.append(Note("psf", f"{source.name}: flipped, as its ROWORDER is not the image's"))
        if factor > 1 and (diffusion := diffusion_kernel(source.header)) is not None:
            psfs = [replace(psf, diffusion=diffusion) for psf in psfs]
            notes.append(
                Note("psf", f"{source.name}: the charge diffusion in its header is applied")
            )
        return Given(psfs, notes + disagreements(source.header, image.header, source.name), record)


def _refuse_misspelt(spec: str) -> None:
    """Name the formula that was meant by a bare width or a wrong word, if no file has that name."""
    if os.path.lexists(spec):
        return
    if re.fullmatch(r"[\d.]+(px|pix)?", spec):
        width = spec.rstrip("pix")
        raise InputError(
            f"--psf {spec}: no such file; for stars with a FWHM of {width} pixels, "
            f"give --psf gaussian:{width}"
        )
    if re.fullmatch(r"[A-Za-z]+[:=][\d.,]+", spec):
        given_by_name(spec)


def read_psf(spec: Spec, settings: Settings, image: Spec) -> Array:
    """The one kernel that `spec` gives for the image in that file."""
    with ExitStack() as stack:
        own, seen = settings.for_frame(0, 1), FitsImage(image, "image", stack)
        psf, *others = PsfArgument(spec, own, stack).read(seen).psfs
    if psf is None or psf.varies or others:
        raise InputError(f"{spec}: one fixed PSF is needed here; give an image or a formula")
    return psf.kernel_at(upsample=own.upsample)
