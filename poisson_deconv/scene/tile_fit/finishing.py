"""From the guide's last stage to a sky and stars that add up to the data."""

from collections.abc import Sequence
from typing import NamedTuple

from poisson_deconv.guide.predict import Draft, KnownStars
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.bands import Bands
from poisson_deconv.scene.tile_fit.glare import beneath_glare
from poisson_deconv.scene.tile_fit.known_stars import FROM_MEAN, beside
from poisson_deconv.scene.tile_fit.last_fit import last_fit
from poisson_deconv.scene.tile_fit.peaks import light_of
from poisson_deconv.scene.tile_fit.refit import with_true_flux
from poisson_deconv.stars.footprints import cores
from poisson_deconv.stars.listing import Listing


class Separated(NamedTuple):
    """One band's stars, and the guide's sky with its standard deviation, if there is a guide.

    The listing's knots are sources whose light is in the sky. That light is `peaks`, for all of
    them and for those that are probably points.
    """

    listing: Listing
    sky: Array | None = None
    error: Array | None = None
    peaks: Sequence[Array | float] = (0.0, 0.0)


def finish(
    bands: Bands,
    listing: Listing,
    known: Sequence[KnownStars],
    drafts: Sequence[Draft],
    deep: Draft | None,
    smooth: Array,
    first: Listing | None,
) -> list[Separated]:
    """Fit the stars to what each band's sky leaves.

    deep: the guide's estimate of the sum of the bands, if there are several.
    smooth: as in `Prior`.
    first: the list of the first search; None if no stars are fitted.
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
    if first:
        listing = last_fit(bands, listing, skies, drafts, smooth, first)
    knots = [listing.stars.rows(listing.stars.knots & (listing.odds >= k)) for k in (0, 0.5)]
    return [
        Separated(
            bands.listed_in(band, listing), sky, error, [light_of(whole, sky, k) for k in knots]
        )
        for band, (sky, error) in enumerate(zip(shown, errors, strict=True))
    ]
