"""What the first search tells the guide, and what the guide's draft tells the second search."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.drafts import Drafts
from poisson_deconv.scene.tile_fit.known_stars import flux_spread
from poisson_deconv.stars.crowding import smoothness
from poisson_deconv.stars.evidence import Evidence
from poisson_deconv.stars.flags import arrangement
from poisson_deconv.stars.footprints import cores
from poisson_deconv.stars.images import drawn
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.structure import Prior, Structure, light_beneath
from poisson_deconv.stars.table import Stars, nearest

_CERTAIN = 8.0  # the significance from which the draft is told of a star
_TEST = 0.5  # of the guide's errors, in the test for a star; what is then in doubt gets a flag
# The guide takes some light from a star of which it is not told, so a likely one costs less.
_LIKELY, _AGAIN = 5.5, 0.4


class FirstMaps(NamedTuple):
    """What is needed of the first objective, whose other maps would crowd the guide's memory."""

    information: Array
    costs: Array
    spread: Array
    structure: Structure

    @classmethod
    def of(cls, first: Objective) -> "FirstMaps":
        return cls(first.evidence.information, first.costs, first.prior.spread, first.structure)


def draft_prior(drafts: Drafts, first: FirstMaps, likely: Stars) -> Prior:
    """The prior that the drafts give, after the `first` objective, which estimated its own."""
    whole, skies = drafts.bands.whole, [draft.sky.extended for draft in drafts.skies]
    points = sum(draft.sky.points for draft in drafts.skies)
    points += drawn(drafts.listing.stars.points(), 2, whole.shape)
    noise = first.information**-0.5
    smooth = smoothness(whole, np.sum(skies, axis=0), points, noise, first.costs)
    # Where there are no data, the guide knows no more than the sky's own structure says.
    least = _TEST * (1 - whole.coverage) * first.spread
    least = np.maximum(least.astype(np.float32), _unexplained(drafts, first.structure))
    spread = np.maximum(_TEST * flux_spread(drafts.skies), least)
    discounts = 1 - (1 - _AGAIN) * cores(likely, whole.width, whole.shape) * smooth
    return Prior(drafts.bands.rates(skies), spread, smooth, discounts)


def _unexplained(drafts: Drafts, structure: Structure) -> Array:
    """The spread that the drafts' own residuals show, where the sky is too deep for them."""
    whole, pairs = drafts.bands.whole, zip(drafts.skies, drafts.known, strict=True)
    rates = drafts.bands.rates([sum(draft.sky) - stars.slack for draft, stars in pairs])
    light = [own for stars in drafts.known for own in stars.light]
    doubts = [own for stars in drafts.known for own in stars.doubts]
    spread = Evidence(whole, structure, list(map(np.add, rates, light)), doubts).spread()
    # Residuals that a certain star has left must not put that star itself in doubt.
    stars, most = drafts.listing.stars, np.full_like(spread, np.inf)
    most[whole.grid.nearest(stars.places)] = stars.fluxes / _CERTAIN
    return np.minimum(spread, ndimage.minimum_filter(most, 3, mode="wrap"))


def certain_and_likely(objective: Objective, listing: Listing) -> tuple[Listing, Stars]:
    """The guide takes what it is told for true, and is the better judge of what is in doubt."""
    touch, line = (
        one[~objective.stars.knots] for one in arrangement(objective, objective.prior.smooth)
    )
    # The first search's field knows no thin ridges, so stars that touch in a line are left too.
    standing = listing.measures.significance * ~(touch & line)
    certain = _certain(objective, listing.stars, standing, touch)
    return listing.rows(certain), listing.stars.rows(~certain & (standing > _LIKELY))


def _certain(objective: Objective, stars: Stars, standing: Array, touch: Array) -> Array:
    """Which stars are beyond doubt, given their significance and whether they touch another.

    The errors of the brightest are those of the PSF, and these also pass for structure round them.
    But no structure can be worth more than all the light beneath. A star in a brighter knot may be
    only the cusp of a galaxy, which a Gaussian lacks.
    """
    dataset = objective.dataset
    pixels = dataset.grid.nearest(stars.places)
    beneath = light_beneath(dataset, objective.prior.rates)[pixels]
    structure = np.minimum(objective.prior.spread[pixels], beneath)
    seen = stars.fluxes * dataset.coverage[pixels]  # little, of a star beyond the edge
    bright = seen > _CERTAIN * (_CERTAIN * np.sqrt(beneath) + structure)
    bright &= ~touch  # this test does not allow for neighbours
    knots = objective.stars.rows(objective.stars.knots)
    hosts = nearest(knots.places, stars.places, dataset.shape, dataset.width / 2, 1)[:, 0]
    cusps = np.r_[knots.fluxes, 0][hosts] > stars.fluxes
    return stars.given | (bright | (standing > _CERTAIN)) & ~cusps
