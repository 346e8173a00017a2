"""From a PSF as other programs write it to the kernel that the model convolves with."""

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.note import Note
from poisson_deconv.model.psf.center import find_center, wraps_round
from poisson_deconv.model.psf.faults import refuse_tiled, without_sky
from poisson_deconv.model.psf.resample import resample
from poisson_deconv.numerics.arrays import Array


def prepare_psf(
    array: Array,
    *,
    center: str = "auto",
    oversampling: float = 1.0,
    upsample: int = 1,
    shift: tuple[float, float] = (0.0, 0.0),
    name: str = "psf",
) -> tuple[Array, list[Note]]:
    """A kernel with odd sides and unit sum, centred on its middle pixel, on the output's pixels.

    oversampling: PSF pixels per image pixel.  shift: (dy, dx) in image pixels.
    """
    psf = np.array(array, dtype=np.float64)
    if psf.ndim != 2 or not psf.size:
        raise InputError(f"{name}: a PSF must be a 2-D image, not of shape {psf.shape}")
    if not np.isfinite(psf).all():
        raise InputError(
            f"{name}: the PSF has NaN or infinite pixels; replace them, with 0 if faint"
        )
    total, negative = float(psf.sum()), abs(float(psf[psf < 0].sum()))
    if not psf.any():
        raise InputError(f"{name}: the PSF is all zero; give the image of a point source")
    if negative >= total:
        raise InputError(
            f"{name}: the PSF is mostly negative; give the image of a point source on a zero sky"
        )
    notes = [Note("psf", f"{name}: PSF normalised from a sum of {total:.6g}", facts={"sum": total})]
    if not wraps_round(psf):
        refuse_tiled(psf, name)
        psf, sky = without_sky(psf)
        if sky:
            text = f"{name}: the PSF stands on a pedestal of {sky:.4g} a pixel, which is removed"
            notes.append(Note("psf", text, facts={"pedestal": sky}))
            total, negative = float(psf.sum()), abs(float(psf[psf < 0].sum()))
    if negative:
        share = negative / (total + negative)
        text = f"{name}: negative PSF pixels clipped, {share:.2%} of its flux"
        notes.append(Note("psf", text, share > 0.05, {"clipped_share": share}))
        psf = np.maximum(psf, 0)
    if center == "auto" and wraps_round(psf):
        psf = np.fft.fftshift(psf)
        text = f"{name}: the PSF's origin is in the array's corner; moved to the middle"
        notes.append(Note("psf", text, facts={"wrapped": True}))
    (row, column), rule = find_center(psf, center, oversampling, name)
    x, y = round(column + 1, 4), round(row + 1, 4)
    text = f"{name}: PSF centre at {x:g},{y:g} ({rule})"
    notes.append(Note("psf", text, facts={"center": [x, y], "center_rule": rule}))
    origin = (y - 1 - shift[0] * oversampling, x - 1 - shift[1] * oversampling)
    return resample(psf / psf.sum(), origin, oversampling / upsample, name), notes
