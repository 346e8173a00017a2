"""The listed stars of a sky, and the guide's estimate of the rest in each band."""

import numpy as np

from poisson_deconv.guide.predict import Draft, KnownStars, predict
from poisson_deconv.monitor import Monitor
from poisson_deconv.scene.tile_fit.bands import Bands
from poisson_deconv.scene.tile_fit.known_stars import handed_back, known_stars
from poisson_deconv.scene.tile_fit.outliers import forgotten, lost, screened
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.search import ROUGH


class Drafts:
    """known: the `listing` as the guide is told of it, and skies: its estimates, for each band."""

    def __init__(self, bands: Bands) -> None:
        self.bands, self.listing = bands, Listing.none()
        self.known: list[KnownStars] = []
        self.skies: list[Draft] = []

    def listed_in(self, band: int) -> Listing:
        return self.bands.listed_in(band, self.listing)

    def tell(self, listing: Listing) -> None:
        self.listing = listing
        self.known = [
            known_stars(part, self.listed_in(k)) for k, part in enumerate(self.bands.parts)
        ]

    def guided(self, trust: float, monitor: Monitor, stages: range) -> list[Draft]:
        count = len(self.bands.parts)
        return [
            predict(
                part,
                self.known[band],
                trust,
                monitor.within(band / count, (band + 1) / count),
                stages,
                self.skies[band] if stages.start else None,
            )
            for band, part in enumerate(self.bands.parts)
        ]

    def screen(self) -> None:
        """Leave out the pixels that the drafts show no sky to explain."""
        parts = self.bands.parts
        if not any(o.searched for part in parts for o in part.observations):
            return
        cleaned = [
            screened(part, self.listed_in(band), self.skies[band].sky, self.known[band].slack)
            for band, part in enumerate(parts)
        ]
        if sum(o.size for own in cleaned for o in own) == sum(part.size for part in parts):
            for part, own in zip(parts, cleaned, strict=True):
                part.observations = own
            return
        self.bands = self.bands.observed_as(cleaned)
        whole, listing = self.bands.whole, self.listing
        gone = list(map(lost, parts, self.bands.parts))
        self.skies = [
            draft._replace(sky=forgotten(draft.sky, pixels, whole.width))
            for draft, pixels in zip(self.skies, gone, strict=True)
        ]
        # The search will bring back any of these stars that the other pixels still show.
        suspect = np.any(gone, axis=0)[whole.grid.nearest(listing.stars.places)]
        self.tell(listing.rows(listing.stars.given | ~suspect))

    def take_over(self, objective: Objective) -> None:
        """Adopt the objective's list, and make the drafts ready to go on with it."""
        whole, drafts = self.bands.whole, self.skies
        listing = Listing.of(objective, ROUGH).stars_only
        before = [self.listed_in(band) for band in range(len(drafts))]
        self.tell(listing)
        knots = objective.stars.rows(objective.stars.knots)
        for band, draft in enumerate(drafts):
            own = knots.in_frame(int(np.argmax(whole.bands == band)))
            own = own._replace(fluxes=own.fluxes * self.bands.shares[band])
            sky = handed_back(whole, draft.sky, before[band], self.listed_in(band), own)
            drafts[band] = draft._replace(sky=sky)
