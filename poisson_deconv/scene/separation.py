"""Telling the stars from the rest of the sky. The guide and the fit of the stars take turns."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.guide.iteration import DRAFT_STAGES, STAGES
from poisson_deconv.guide.predict import predict
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.bands import Bands
from poisson_deconv.scene.tile_fit.drafts import Drafts
from poisson_deconv.scene.tile_fit.finishing import Separated, finish
from poisson_deconv.scene.tile_fit.known_stars import known_stars
from poisson_deconv.scene.tile_fit.priors import FirstMaps, certain_and_likely, draft_prior
from poisson_deconv.settings import Settings
from poisson_deconv.stars.listing import Listing
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.search import ROUGH, search
from poisson_deconv.stars.table import Stars

_ROUNDS = 2, 8  # of the search, before the guide's draft and after it


class Separation:
    """The work on one sky, or on the bands of one, that comes before the convex problem."""

    def __init__(self, datasets: Sequence[Dataset], settings: Settings) -> None:
        self.drafts, self._settings = Drafts(Bands(datasets, settings)), settings
        self._is_prepared = False
        self._smooth: Array = np.ones(())
        self._first: Listing | None = None
        self._finished: dict[float, list[Separated]] = {}

    def prepare(self, monitor: Monitor) -> None:
        """Find the stars and draft the rest, neither of which depends on γ."""
        if self._is_prepared:
            return
        self._is_prepared, drafts = True, self.drafts
        first = self._search_first(monitor) if self._settings.has_points else None
        if not self._settings.is_guided:
            return
        drafts.tell(drafts.listing)
        drafts.skies = drafts.guided(1.0, monitor, range(DRAFT_STAGES))
        if not monitor.stop.is_set():
            drafts.screen()
        if first:
            prior, listing = draft_prior(drafts, *first), drafts.listing
            second = Objective(drafts.bands.whole, listing.stars, prior, listing.psf)
            _search(second, _ROUNDS[1], monitor)
            drafts.take_over(second)
            self._smooth = prior.smooth

    def _search_first(self, monitor: Monitor) -> tuple[FirstMaps, Stars] | None:
        """List the stars, or for a guide only the certain ones, and then return the likely ones."""
        drafts, is_guided = self.drafts, self._settings.is_guided
        first = Objective.of_known(drafts.bands.whole, Stars.none(), rough=is_guided)
        _search(first, _ROUNDS[0] if is_guided else sum(_ROUNDS), monitor)
        self._first = Listing.of(first, ROUGH) if is_guided else Listing.final(first)
        drafts.listing = self._first.stars_only
        if not is_guided:
            return None
        drafts.listing, likely = certain_and_likely(first, drafts.listing)
        return FirstMaps.of(first), likely

    def finished(self, band: int, trust: float, monitor: Monitor) -> Separated:
        """A band after the guide's last stages, which count the data `trust` times."""
        if not self.drafts.skies:
            return Separated(self.drafts.listed_in(band))
        if trust not in self._finished:
            self._finished = {trust: self._finish(trust, monitor)}
        return self._finished[trust][band]

    def _finish(self, trust: float, monitor: Monitor) -> list[Separated]:
        drafts, whole, deep = self.drafts, self.drafts.bands.whole, None
        skies = drafts.guided(trust, monitor, range(DRAFT_STAGES, STAGES))
        if len(skies) > 1:
            stars = known_stars(whole, drafts.listing)
            deep = predict(whole, stars, trust, monitor.within(1, 1), range(STAGES))
        return finish(
            drafts.bands, drafts.listing, drafts.known, skies, deep, self._smooth, self._first
        )


def _search(objective: Objective, rounds: int, monitor: Monitor) -> None:
    monitor.stage("finding stars")
    search(objective, rounds, monitor)
