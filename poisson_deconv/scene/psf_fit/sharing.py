"""Bands and exposures show the same stars, though each has its own PSF."""

from collections.abc import Sequence

from poisson_deconv.psf.base import Psf
from poisson_deconv.scene.psf_fit import locus
from poisson_deconv.scene.psf_fit.first_stars import FEWEST_STARS, FirstStars
from poisson_deconv.scene.psf_fit.sources import Field


def shared(views: Sequence[tuple[Field, Psf | None, FirstStars]]) -> list[FirstStars]:
    """The first stars of each view. One that took other sources starts again from the best view's.

    That is the view with the most evidence, since a galaxy's nucleus seldom has its like.
    """
    best = max((first for *_, first in views), key=lambda one: locus.evidence(one.stars))
    if best.size < FEWEST_STARS:
        return [first for *_, first in views]
    places, found = best.teaching.to_first(best.stars.places), []
    for field, given, first in views:
        teaching = first.teaching._replace(first=places)
        width = locus.width_of(first.stars) if first.size else 0.0
        if 2 * teaching.starts(first.stars.places, width).sum() <= first.size:
            again = FirstStars.of(field, given, teaching)
            is_sharper = again.size and not 0 < width < locus.width_of(again.stars)
            first = again if is_sharper else first
        found.append(first)
    return found
