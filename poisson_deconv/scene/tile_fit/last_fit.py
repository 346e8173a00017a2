"""The last fit of the stars on the guide's sky, and that of the peaks which this sky shows."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.guide.predict import Draft
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.bands import Bands
from poisson_deconv.scene.tile_fit.known_stars import flux_spread
from poisson_deconv.scene.tile_fit.peaks import light_of, peak_fluxes, peakedness, unlisted
from poisson_deconv.stars.crowding import STAR_COST
from poisson_deconv.stars.evidence import flux_noise
from poisson_deconv.stars.images import starlights
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.odds import Doubts, Sizes
from poisson_deconv.stars.psf_errors import shape_tolerance
from poisson_deconv.stars.structure import Prior
from poisson_deconv.stars.table import Stars, nearest

_SAME = 1.6  # the ratio of fluxes within which two searches have found one source
_CLEAR = 10.0  # the significance from which a knot is surely a source of its own
_POINT_LIKE = 0.3  # the most size of a row, over the PSF's variance plus one pixel²


def last_fit(
    bands: Bands,
    listing: Listing,
    skies: Sequence[Array],
    drafts: Sequence[Draft],
    smooth: Array,
    first: Listing,
) -> Listing:
    """The peaks follow the stars as knots, since their light stays in the `skies`."""
    whole, spread = bands.whole, flux_spread(drafts) * smooth

    def fitted(stars: Stars, rates: list[Array], sky: Array, doubts: Doubts, own: Array) -> Listing:
        """`own`: the sources for which any peak of the `sky` beneath is their own light."""
        objective = Objective(whole, stars, Prior(rates, 0 * spread, 1 + 0 * spread), listing.psf)
        hosts = peakedness(sky, whole.width)[whole.grid.nearest(stars.places)].clip(0)
        return Listing.final(
            objective, Prior(rates, spread, smooth), doubts._replace(hosts=hosts * ~own)
        )

    sky, rates = np.sum(skies, axis=0), bands.rates(skies)
    noise = flux_noise(whole, rates)
    if listing.stars.size:
        sizes = _earlier_sizes(whole, first, listing.stars, _SAME)
        listing = fitted(listing.stars, rates, sky, Doubts(sizes=sizes), listing.stars.given)
        # A star that has lost all its light to its neighbours is one no longer.
        least = noise[whole.grid.nearest(listing.stars.places)] * ~listing.stars.given
        listing = listing.rows(listing.stars.fluxes > np.minimum(least, np.median(noise)))
    error = np.linalg.norm([one.errors.flux for one in drafts], axis=0)
    peaks, chances = unlisted(whole, sky, error, noise, smooth, listing.stars)
    largest = _POINT_LIKE * ((whole.width / 2.355) ** 2 + 1) + shape_tolerance(whole)
    knots = _compact_knots(whole, first, listing.stars.plus(peaks), largest)
    held = knots.stars.points()._replace(fluxes=peak_fluxes(whole, sky, knots.stars.places) + 1e-6)
    is_knot = np.arange(peaks.size + held.size) >= peaks.size
    peaks, chances = peaks.plus(held), np.r_[chances, np.ones(held.size)]
    if not peaks.size:
        return listing
    skies = [own - light_of(whole, own, peaks) for own in skies]
    rates = list(map(np.add, bands.rates(skies), starlights(whole, listing.stars)))
    doubts = Doubts(chances, 0.0, _earlier_sizes(whole, first, peaks, np.inf), listing.odds)
    found = fitted(peaks, rates, np.sum(skies, axis=0), doubts, is_knot)
    found = found._replace(stars=found.stars._replace(knots=chances > 0, fluxes=peaks.fluxes))
    found.fluxes[is_knot], found.measures.errors[is_knot] = knots.fluxes, knots.measures.errors
    found.measures.significance[is_knot] = knots.measures.significance
    is_clear = (found.measures.significance**2 > STAR_COST) & (chances > 0.5)
    is_small = is_knot | ((1 - found.odds) * found.sizes < largest)
    return listing.plus(found.rows((found.odds >= 0.5) | is_clear & is_small))


def _compact_knots(dataset: Dataset, first: Listing, listed: Stars, largest: float) -> Listing:
    """The clear knots of the first search that may be points, and that have no row yet."""
    stars, sizes = first.stars, Sizes.of(first.measures, first.psf.shape)
    is_new = nearest(listed.places, stars.places, dataset.shape, dataset.width, 1)[:, 0] < 0
    is_small = sizes.values - np.hypot(sizes.errors, shape_tolerance(dataset)) < largest
    return first.rows(stars.knots & is_new & is_small & (first.measures.significance > _CLEAR))


def _earlier_sizes(dataset: Dataset, earlier: Listing, stars: Stars, ratio: float) -> Sizes:
    """Those of the source in each star's place that is nearest in flux, within this `ratio`."""
    rows = nearest(earlier.stars.places, stars.places, dataset.shape, dataset.width / 2, 2)
    misses = np.abs(np.log(np.r_[earlier.stars.fluxes, np.inf][rows] / stars.fluxes[:, None]))
    best = np.take_along_axis(rows, misses.argmin(axis=1)[:, None], 1)[:, 0]
    twins = np.where(misses.min(axis=1) < np.log(ratio), best, -1)
    sizes = Sizes.of(earlier.measures, earlier.psf.shape)
    return Sizes(*(np.r_[column, np.nan][twins] for column in sizes))
