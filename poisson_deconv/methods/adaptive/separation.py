"""Telling the stars from the rest of the sky. The guide and the fit of the stars take turns."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from poisson_deconv.guide.iteration import DRAFT_STAGES, STAGES
from poisson_deconv.guide.predict import Draft, KnownStars, predict
from poisson_deconv.methods.adaptive.bands import Bands
from poisson_deconv.methods.adaptive.finishing import Separated, finish
from poisson_deconv.methods.adaptive.known_stars import flux_spread, handed_back, known_stars
from poisson_deconv.methods.adaptive.outliers import forgotten, lost, screened
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.settings import Settings
from poisson_deconv.stars.crowding import smoothness
from poisson_deconv.stars.evidence import Evidence
from poisson_deconv.stars.flags import Flag
from poisson_deconv.stars.footprints import cores
from poisson_deconv.stars.images import drawn
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.search import FINE, ROUGH, search
from poisson_deconv.stars.structure import Prior, Structure, light_beneath
from poisson_deconv.stars.table import Stars, nearest

_CERTAIN = 8.0  # the significance from which the draft is told of a star
_TEST = 0.5  # of the guide's errors, in the test for a star; what is then in doubt gets a flag
# The guide takes some light from a star of which it is not told, so a likely one costs less.
_LIKELY, _AGAIN = 5.5, 0.4
_ROUNDS = 2, 8  # of the search, before the guide's draft and after it


class Separation:
    """The work on one sky, or on the bands of one, that comes before the convex problem."""

    def __init__(self, datasets: Sequence[Dataset], settings: Settings) -> None:
        self.bands, self._settings = Bands(datasets, settings), settings
        self._listing, self._is_prepared = Listing.none(), False
        self._drafts: list[Draft] = []
        self._known: list[KnownStars] = []
        self._smooth: Array = np.ones(())
        self._finished: dict[float, list[Separated]] = {}

    def prepare(self, monitor: Monitor) -> None:
        """Find the stars and draft the rest, neither of which depends on γ."""
        if self._is_prepared:
            return
        self._is_prepared, settings, first = True, self._settings, None
        if settings.has_points:
            rounds = _ROUNDS[0] if settings.is_guided else sum(_ROUNDS)
            first = Objective.of_known(self.bands.whole, Stars.none(), rough=settings.is_guided)
            _searched(first, rounds, monitor)
            self._listing = Listing.of(first, ROUGH if settings.is_guided else FINE)
        if not settings.is_guided:
            return
        # The guide takes what it is told for true, and is the better judge of what is in doubt.
        listing = self._listing
        certain = _certain(first, listing) if first else listing.stars.given
        likely = listing.stars.rows(~certain & (_standing(listing) > _LIKELY))
        self._set_listing(listing.rows(certain))
        self._drafts = self._guided(1.0, monitor, range(DRAFT_STAGES))
        if not monitor.stop.is_set():
            self._screen()
        if first:
            self._take_over(_searched(self._on_draft(first, likely), _ROUNDS[1], monitor))

    def _screen(self) -> None:
        """Leave out the pixels that the drafts show no sky to explain."""
        parts = self.bands.parts
        if not any(o.searched for part in parts for o in part.observations):
            return
        cleaned = [
            screened(part, self.listed_in(band), self._drafts[band].sky, self._known[band].slack)
            for band, part in enumerate(parts)
        ]
        if sum(o.size for own in cleaned for o in own) == sum(part.size for part in parts):
            for part, own in zip(parts, cleaned, strict=True):
                part.observations = own
            return
        self.bands = self.bands.observed_as(cleaned)
        whole, listing = self.bands.whole, self._listing
        gone = list(map(lost, parts, self.bands.parts))
        self._drafts = [
            draft._replace(sky=forgotten(draft.sky, pixels, whole.width))
            for draft, pixels in zip(self._drafts, gone, strict=True)
        ]
        # The search will bring back any of these stars that the other pixels still show.
        suspect = np.any(gone, axis=0)[whole.grid.nearest(listing.stars.places)]
        self._set_listing(listing.rows(listing.stars.given | ~suspect))

    def listed_in(self, band: int) -> Listing:
        return self.bands.listed_in(band, self._listing)

    def _set_listing(self, listing: Listing) -> None:
        self._listing = listing
        self._known = [
            known_stars(part, self.listed_in(k)) for k, part in enumerate(self.bands.parts)
        ]

    def _on_draft(self, first: Objective, likely: Stars) -> Objective:
        """The objective whose prior is the draft, after the `first`, which estimated its own."""
        whole, skies = self.bands.whole, [draft.sky.extended for draft in self._drafts]
        points = sum(draft.sky.points for draft in self._drafts)
        points += drawn(self._listing.stars.points(), 2, whole.shape)
        noise = first.evidence.information**-0.5
        self._smooth = smoothness(whole, np.sum(skies, axis=0), points, noise, first.costs)
        # Where there are no data, the guide knows no more than the sky's own structure says.
        least = _TEST * (1 - whole.coverage) * first.prior.spread
        least = np.maximum(least.astype(np.float32), self._unexplained(first.structure))
        spread = np.maximum(_TEST * flux_spread(self._drafts), least)
        discounts = 1 - (1 - _AGAIN) * cores(likely, whole.width, whole.shape) * self._smooth
        prior = Prior(self.bands.rates(skies), spread, self._smooth, discounts)
        return Objective(whole, self._listing.stars, prior, self._listing.psf)

    def _unexplained(self, structure: Structure) -> Array:
        """The spread that the drafts' own residuals show, where the sky is too deep for them."""
        pairs = zip(self._drafts, self._known, strict=True)
        rates = self.bands.rates([sum(draft.sky) - stars.slack for draft, stars in pairs])
        light = [own for stars in self._known for own in stars.light]
        doubts = [own for stars in self._known for own in stars.doubts]
        rates = list(map(np.add, rates, light))
        spread = Evidence.of(self.bands.whole, structure, rates, doubts).spread()
        # Residuals that a certain star has left must not put that star itself in doubt.
        whole, stars, most = self.bands.whole, self._listing.stars, np.full_like(spread, np.inf)
        most[whole.grid.nearest(stars.places)] = stars.fluxes / _CERTAIN
        return np.minimum(spread, ndimage.minimum_filter(most, 3, mode="wrap"))

    def _take_over(self, objective: Objective) -> None:
        """Adopt the objective's list, and make the drafts ready to go on with it."""
        whole, listing, drafts = self.bands.whole, Listing.of(objective, ROUGH), self._drafts
        before = [self.listed_in(band) for band in range(len(drafts))]
        self._set_listing(listing)
        knots = objective.stars.rows(objective.stars.knots)
        for band, draft in enumerate(drafts):
            own = knots.in_frame(int(np.argmax(whole.bands == band)))
            own = own._replace(fluxes=own.fluxes * self.bands.shares[band])
            sky = handed_back(whole, draft.sky, before[band], self.listed_in(band), own)
            drafts[band] = draft._replace(sky=sky)

    def _guided(self, trust: float, monitor: Monitor, stages: range) -> list[Draft]:
        count = len(self.bands.parts)
        return [
            predict(
                part,
                self._known[band],
                trust,
                monitor.within(band / count, (band + 1) / count),
                stages,
                self._drafts[band] if stages.start else None,
            )
            for band, part in enumerate(self.bands.parts)
        ]

    def finished(self, band: int, trust: float, monitor: Monitor) -> Separated:
        """A band after the guide's last stages, which count the data `trust` times."""
        if not self._drafts:
            return Separated(self.listed_in(band))
        if trust not in self._finished:
            self._finished = {trust: self._finish(trust, monitor)}
        return self._finished[trust][band]

    def _finish(self, trust: float, monitor: Monitor) -> list[Separated]:
        whole, listing, deep = self.bands.whole, self._listing, None
        drafts = self._guided(trust, monitor, range(DRAFT_STAGES, STAGES))
        if len(drafts) > 1:
            deep = predict(
                whole, known_stars(whole, listing), trust, monitor.within(1, 1), range(STAGES)
            )
        return finish(self.bands, listing, self._known, drafts, deep, self._smooth)


def _standing(listing: Listing) -> Array:
    """Each star's significance against the first search's field, which knows no thin ridges.

    So it says nothing of stars that touch in a line, and those are left to the guide.
    """
    beads = Flag.IN_LINE | Flag.BLENDED
    return listing.measures.significance * (listing.flags & beads != beads)


def _certain(objective: Objective, listing: Listing) -> Array:
    """Which stars are beyond doubt.

    The errors of the brightest are those of the PSF, and these also pass for structure round them.
    But no structure can be worth more than all the light beneath. A star in a brighter knot may be
    only the cusp of a galaxy, which a Gaussian lacks.
    """
    stars, dataset = listing.stars, objective.dataset
    pixels = dataset.grid.nearest(stars.places)
    beneath = light_beneath(dataset, objective.prior.rates)[pixels]
    structure = np.minimum(objective.prior.spread[pixels], beneath)
    seen = stars.fluxes * dataset.coverage[pixels]  # little, of a star beyond the edge
    bright = seen > _CERTAIN * (_CERTAIN * np.sqrt(beneath) + structure)
    bright &= listing.flags & Flag.BLENDED == 0  # this test does not allow for neighbours
    knots = objective.stars.rows(objective.stars.knots)
    hosts = nearest(knots.places, stars.places, dataset.shape, dataset.width / 2, 1)[:, 0]
    cusps = np.r_[knots.fluxes, 0][hosts] > stars.fluxes
    return stars.given | (bright | (_standing(listing) > _CERTAIN)) & ~cusps


def _searched(objective: Objective, rounds: int, monitor: Monitor) -> Objective:
    monitor.stage("finding stars")
    search(objective, rounds, monitor)
    return objective
