"""From the guide's last stage to a sky and stars that add up to the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.guide.predict import Draft, KnownStars
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.bands import Bands
from poisson_deconv.scene.tile_fit.glare import beneath_glare
from poisson_deconv.scene.tile_fit.known_stars import FROM_MEAN, beside, flux_spread
from poisson_deconv.scene.tile_fit.peaks import light_of, peakedness, unlisted
from poisson_deconv.scene.tile_fit.refit import with_true_flux
from poisson_deconv.stars.evidence import flux_noise
from poisson_deconv.stars.footprints import cores
from poisson_deconv.stars.listing import Doubts, Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.odds import Sizes
from poisson_deconv.stars.structure import Prior
from poisson_deconv.stars.table import nearest

_POINT_LIKE = 0.4  # times the PSF's own variance, by which a listed source may be wider


class Separated(NamedTuple):
    """One band's stars, and the guide's sky with its standard deviation, if there is a guide.

    The listing's knots are sources whose light is in the sky. Of those that are probably points,
    that light is `peaks`.
    """

    listing: Listing
    sky: Array | None = None
    error: Array | None = None
    peaks: Array | None = None


def finish(
    bands: Bands,
    listing: Listing,
    known: Sequence[KnownStars],
    drafts: Sequence[Draft],
    deep: Draft | None,
    smooth: Array,
    knots: Listing | None,
) -> list[Separated]:
    """Fit the stars to what each band's sky leaves.

    deep: the guide's estimate of the sum of the bands, if there are several.
    smooth: as in `Prior`.
    knots: those of the first search; None if no stars are fitted.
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
    if knots:
        listing = _listed(bands, listing, skies, drafts, smooth, knots)
    points = listing.stars.rows(listing.stars.knots & (listing.odds >= 0.5))
    return [
        Separated(bands.listed_in(band, listing), sky, error, light_of(whole, sky, points))
        for band, (sky, error) in enumerate(zip(shown, errors, strict=True))
    ]


def _listed(
    bands: Bands,
    listing: Listing,
    skies: Sequence[Array],
    drafts: Sequence[Draft],
    smooth: Array,
    knots: Listing,
) -> Listing:
    """The last fit of the stars, together with the peaks that the guide has shown."""
    whole, stars, spread = bands.whole, listing.stars, flux_spread(drafts) * smooth
    sky, error = np.sum(skies, axis=0), np.linalg.norm([one.errors.flux for one in drafts], axis=0)
    noise = flux_noise(whole, bands.rates(skies))
    peaks = unlisted(whole, sky, error, noise, smooth, stars)
    twins = nearest(knots.stars.places, peaks.stars.places, whole.shape, whole.width / 2, 1)[:, 0]
    sizes = Sizes.of(knots.measures, knots.psf.shape)
    kept = np.r_[sizes.values - sizes.errors, 0][twins] < _POINT_LIKE * (whole.width / 2.355) ** 2
    found, twins = peaks.stars.rows(kept), np.r_[np.full(stars.size, -1), twins[kept]]
    if not (both := stars.plus(found)).size:
        return listing
    rates = bands.rates([own - light_of(whole, own, found) for own in skies])
    objective = Objective(whole, both, Prior(rates, 0 * spread, np.ones_like(spread)), listing.psf)
    hosts = peakedness(sky - light_of(whole, sky, found), whole.width)[
        whole.grid.nearest(both.places)
    ]
    doubts = Doubts(np.r_[np.ones(stars.size), peaks.chances[kept]], hosts.clip(0), twins, sizes)
    listing = Listing.final(objective, Prior(rates, spread, smooth), doubts)
    is_peak = np.arange(both.size) >= stars.size
    fluxes = np.where(is_peak, both.fluxes, listing.stars.fluxes)  # what the sky holds of them
    return listing._replace(stars=listing.stars._replace(knots=is_peak, fluxes=fluxes))
