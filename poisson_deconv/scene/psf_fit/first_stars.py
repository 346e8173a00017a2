"""The stars from which the fit of a PSF starts: the smallest sources that are alike."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.psf.base import Psf
from poisson_deconv.scene.psf_fit import locus
from poisson_deconv.scene.psf_fit.moffat import round_moffat
from poisson_deconv.scene.psf_fit.moments import moment_radius
from poisson_deconv.scene.psf_fit.sources import Cutouts, Field, Sources
from poisson_deconv.scene.psf_fit.teaching import Teaching

FEWEST_STARS = 3  # of which one can show that the others are stars
_FIRST_WIDTH, _WIDEST = 3.0, 22.0
_FAINT = 4, 20.0  # the fewest faint sources that give a width, and their highest significance


class FirstStars(NamedTuple):
    """The frame's peaks, and the stars among them from the strongest down.

    teaching: as it was asked for, but that it spares nothing if too few other stars would remain.
    doubted: the number of sources that were alike, if they may as well be galaxies.
    """

    cutouts: Cutouts
    stars: Sources
    teaching: Teaching
    doubted: int

    @classmethod
    def of(cls, field: Field, given: Psf | None, teaching: Teaching) -> "FirstStars":
        cutouts, stars, share = _found(field, given.width if given else _FIRST_WIDTH, teaching)
        count = len(stars.ids)
        is_sure = bool(given) or teaching.only is not None or _are_stars(stars, share, field.seeing)
        is_enough = is_sure and count >= FEWEST_STARS and locus.evidence(stars) > 1
        if len(teaching.spared) and not is_enough:
            return cls.of(field, given, teaching._replace(spared=np.zeros((0, 2))))
        return cls(cutouts, stars.strongest(count * is_sure), teaching, count)

    @property
    def size(self) -> int:
        return len(self.stars.ids)


def _found(field: Field, width: float, teaching: Teaching) -> tuple[Cutouts, Sources, float]:
    """The frame's peaks and the `stars_in` them, from a first guess at their FWHM."""
    searched = 0.0
    for tries_left in reversed(range(6)):
        if tries_left and not 0.6 < searched / width < 1.6:
            cutouts = Cutouts.of(field, round_moffat(width), 416, 6, 1500, teaching)
            searched = width
        stars, share = locus.stars_in(cutouts.within(moment_radius(width)), width, field.shape)
        found = locus.width_of(stars) if len(stars.ids) else 2 * width
        if 0.8 < found / width < 1.15 or min(found, width) >= _WIDEST:
            break
        width = min(found, _WIDEST)
    return cutouts, stars, share


def _are_stars(stars: Sources, share: float, seeing: float | None) -> bool:
    """A few faint sources, among many that are larger, are as likely to be small galaxies."""
    count = len(stars.ids)
    if not count or (count < FEWEST_STARS and seeing and locus.width_of(stars) > 1.5 * seeing):
        return False
    return count >= 8 or share >= (
        0.25 if locus.evidence(stars) > (1.2 if count > 2 else 0.8) else 0.7
    )


def faint_width(field: Field) -> float | None:
    """The FWHM of the frame's sources, if all are faint and noise explains how they differ."""
    found = [
        Sources.of(Cutouts.of(field, round_moffat(w), 416, 3, 100).within(moment_radius(w)), w)
        for w in _FIRST_WIDTH * 2.0 ** np.arange(3)
    ]
    sources = max(found, key=lambda one: len(one.ids))
    if len(sources.ids) < _FAINT[0] or sources.strengths.max() > _FAINT[1]:
        return None
    sizes = np.log(sources.moments.sizes)
    if np.median(np.abs(sizes - np.median(sizes)) / sources.errors) > 1.5:
        return None
    return 2.355 * float(np.exp(np.quantile(sizes, 0.4)))  # blends are wider


def too_few(field: Field, first: FirstStars, given: Psf | None) -> InputError:
    if field.obstacle:
        return InputError(f"{field.name}: gives no PSF; {field.obstacle}")
    remedy = "the PSF without --psf-refine" if given else "a PSF file or --psf gaussian:FWHM"
    remedy += ", or list other stars in psf_stars" * (first.teaching.only is not None)
    if field.masked > 0.5:
        remedy += f", or check the mask, which leaves out {field.masked:.0%} of the pixels"
    return InputError(
        f"{field.name}: too few stars to measure a PSF from ({first.doubted} that are bright, "
        f"whole and alike); give {remedy}"
    )
