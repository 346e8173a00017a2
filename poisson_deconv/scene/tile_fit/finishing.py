"""From the guide's last stage to a sky and stars that add up to the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.guide.predict import Draft, KnownStars
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.bands import Bands
from poisson_deconv.scene.tile_fit.glare import beneath_glare
from poisson_deconv.scene.tile_fit.known_stars import FROM_MEAN, beside, flux_spread
from poisson_deconv.scene.tile_fit.refit import with_true_flux
from poisson_deconv.stars.footprints import cores
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.search import FINE
from poisson_deconv.stars.structure import Prior


class Separated(NamedTuple):
    """One band's stars, and the guide's sky with its standard deviation, if there is a guide."""

    listing: Listing
    sky: Array | None = None
    error: Array | None = None


def finish(
    bands: Bands,
    listing: Listing,
    known: Sequence[KnownStars],
    drafts: Sequence[Draft],
    deep: Draft | None,
    smooth: Array,
) -> list[Separated]:
    """Fit the stars to what each band's sky leaves.

    deep: the guide's estimate of the sum of the bands, if there are several.
    smooth: as in `Prior`.
    """
    whole, skies, shown = bands.whole, [], []
    free = ~cores(listing.stars, whole.width, whole.shape)
    summed = deep.sky.extended + deep.sky.points * free if deep else None
    errors = [FROM_MEAN * draft.errors.pixel for draft in drafts]
    for band, (part, draft, stars) in enumerate(zip(bands.parts, drafts, known, strict=True)):
        sky = draft.sky.extended + draft.sky.points * free
        # A level that is off by a thousandth would cost a faint star a hundredth of its flux.
        # In a crowd, the light that is left over belongs to the stars.
        sky += smooth * (with_true_flux(beside(part, stars), sky) - sky)
        if summed is not None:
            sky = bands.shared(band, sky, errors[band], summed)
        # The guide's best guess under a star gives the truest flux, but it is no picture.
        clear = beneath_glare(part, sky.astype(whole.dtype, copy=False), stars)
        seen = part.coverage**8  # under a mask, that guess holds the star's light
        skies.append((clear + seen * (sky - clear)).astype(whole.dtype, copy=False))
        shown.append(clear)
    if listing.stars.size:
        exact = Prior(bands.rates(skies), np.zeros_like(skies[0]), np.ones_like(skies[0]))
        objective = Objective(whole, listing.stars, exact, listing.psf)
        listing = Listing.of(
            objective, FINE, Prior(exact.rates, flux_spread(drafts) * smooth, smooth)
        )
    return [
        Separated(bands.listed_in(band, listing), *own)
        for band, own in enumerate(zip(shown, errors, strict=True))
    ]
