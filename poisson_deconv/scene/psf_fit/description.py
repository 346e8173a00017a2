"""The account of a fitted PSF: its width and ellipticity, their range, and what is odd in it."""

import numpy as np

from poisson_deconv.model.note import Note
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.psf.field import PolynomialPsf
from poisson_deconv.psf.measured import Measured
from poisson_deconv.scene.psf_fit.moments import kernel_moments
from poisson_deconv.scene.psf_fit.sources import Sources

_TRAILED = 0.35  # the ellipticity from which stars are called so


def described(
    name: str, model: PolynomialPsf, stars: Sources, teachers: Array, verb: str, warnings: list[str]
) -> Measured:
    """The PSF of the frame `name`, which `verb` says was measured or refined with `stars`."""
    steps = [(0, 0), *((j, i) for j in (-1, 0, 1) for i in (-1, 0, 1) if model.varies)]
    places = [tuple(model.zero + 0.9 * np.multiply(step, model.scale)) for step in steps]
    widths = [fwhm(model.samples_at(place), model.step) for place in places]
    shapes = [kernel_moments(model.kernel_at(place), widths[0]) for place in places]
    stretches = np.array([np.hypot(*shape.stretches[0]) for shape in shapes])
    flattenings = (1 - np.sqrt((1 - stretches) / (1 + stretches))).tolist()
    text = (
        f"{name}: PSF {verb} {len(stars.ids)} stars: "
        f"FWHM {widths[0]:.2f} pixels, ellipticity {flattenings[0]:.2f}, "
    )
    if model.varies:
        text += (
            f"varying over the frame from {min(widths):.2f} to {max(widths):.2f} and from "
            f"{min(flattenings):.2f} to {max(flattenings):.2f} (degree {model.degree})"
        )
    else:
        text += "the same over the frame"
    facts = {
        "stars": len(stars.ids),
        "fwhm": widths[0],
        "ellipticity": flattenings[0],
        "degree": model.degree,
        "error": model.error.share,
        "fwhm_range": [min(widths), max(widths)],
        "ellipticity_range": [min(flattenings), max(flattenings)],
    }
    notes = [Note("psf", f"{name}: {warning}", True) for warning in warnings]
    if flattenings[0] > _TRAILED:
        trailed = (
            f"the stars are trailed, {1 / (1 - flattenings[0]):.1f} times as long as they are "
            "wide; an object that the telescope tracked is not, and needs its own PSF with --psf"
        )
        notes.append(Note("psf", f"{name}: {trailed}", True, grade="good"))
    sizes = stars.moments.sizes * widths[0] / shapes[0].sizes[0]
    return Measured(model, stars.places, sizes, teachers, Note("psf", text, facts=facts), notes)
