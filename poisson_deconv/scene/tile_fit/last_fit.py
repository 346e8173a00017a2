"""The last fit of the stars on the guide's sky, and that of the peaks which this sky shows."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.guide.predict import Draft
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.bands import Bands
from poisson_deconv.scene.tile_fit.known_stars import flux_spread
from poisson_deconv.scene.tile_fit.peaks import TRADED, host_fluxes, light_of, peak_fluxes, unlisted
from poisson_deconv.stars.crowding import STAR_COST
from poisson_deconv.stars.evidence import flux_noise
from poisson_deconv.stars.images import starlights
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.odds import Doubts, Sizes
from poisson_deconv.stars.psf_errors import shape_tolerance
from poisson_deconv.stars.structure import Prior
from poisson_deconv.stars.table import Stars, nearest, neighbours

# The ratio of fluxes within which two searches have found one source, alone and among others.
_SAME = 5.0, 1.6
_CUSP = 3.0  # by how much a host as bright as a star lowers its odds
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
    sky, rates = np.sum(skies, axis=0), bands.rates(skies)
    noise = flux_noise(whole, rates)

    def fitted(stars: Stars, beneath: list[Array], doubts: Doubts) -> Listing:
        known = Prior(beneath, 0 * spread, 1 + 0 * spread)
        objective = Objective(whole, stars, known, listing.psf)
        return Listing.final(objective, Prior(beneath, spread, smooth), doubts)

    if (stars := listing.stars).size:
        hosts, sizes = host_fluxes(whole, sky, stars.places), _earlier_sizes(whole, first, stars)
        listing = fitted(stars, rates, Doubts(1.0, 1 + _CUSP * hosts / stars.fluxes, sizes))
        listing.measures.errors[:, 0] = np.hypot(listing.measures.errors[:, 0], TRADED * hosts)
        # A star that has lost all its light to its neighbours is one no longer.
        least = np.minimum(noise[whole.grid.nearest(stars.places)], np.median(noise))
        listing = listing.rows(listing.stars.given | (listing.stars.fluxes > least))
    largest = _POINT_LIKE * ((whole.width / 2.355) ** 2 + 1) + shape_tolerance(whole)
    knots = _compact_knots(whole, first, listing.stars, largest)
    held = Stars.at(knots.stars.places, peak_fluxes(whole, sky, knots.stars.places))
    error = np.linalg.norm([one.errors.flux for one in drafts], axis=0)
    peaks, chances = unlisted(whole, sky, error, noise, smooth, listing.stars.plus(held))
    is_knot = np.arange(peaks.size + held.size) >= peaks.size
    peaks, chances = peaks.plus(held), np.r_[chances, np.ones(held.size)]
    if not peaks.size:
        return listing
    rest = [own - light_of(whole, own, peaks) for own in skies]
    # The chances allow for a host as bright as the peak, as where filaments cross.
    hosts = host_fluxes(whole, np.sum(rest, axis=0), peaks.places) * ~is_knot
    cusps = 1 + (hosts / peaks.fluxes / 2) ** 2
    doubts = Doubts(chances, cusps, _earlier_sizes(whole, first, peaks), listing.odds)
    rates = list(map(np.add, bands.rates(rest), starlights(whole, listing.stars)))
    found = fitted(peaks, rates, doubts)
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


def _earlier_sizes(dataset: Dataset, earlier: Listing, stars: Stars) -> Sizes:
    """Those of the source in each star's place that is nearest in flux, or NaN."""
    shape, width = dataset.shape, dataset.width
    sizes = Sizes.of(earlier.measures, earlier.psf.shape)
    rows = nearest(earlier.stars.places, stars.places, shape, width / 2, 2)
    misses = np.abs(np.log(np.r_[earlier.stars.fluxes, np.inf][rows] / stars.fluxes[:, None]))
    best = np.take_along_axis(rows, misses.argmin(axis=1)[:, None], 1)[:, 0]
    is_alone = neighbours(stars.places, shape, 1.5 * width, 1)[:, 0] < 0
    twins = np.where(misses.min(axis=1) < np.log(np.where(is_alone, *_SAME)), best, -1)
    return Sizes(*(np.r_[column, np.nan][twins] for column in sizes))
