"""The default method: fitted stars, a learned guide, and the paper's problem centred on it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from poisson_deconv.dictionaries.base import Band
from poisson_deconv.guide.predict import KnownStars
from poisson_deconv.methods.adaptive.grain import with_grain
from poisson_deconv.methods.adaptive.weights import noise_weights, pixel_noise
from poisson_deconv.methods.base import Fitted, Solution
from poisson_deconv.methods.convex import ConvexMethod
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.grid import make_grid
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.psf_changes import sky_error
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox import PENALTIES
from poisson_deconv.scene.separation import Separation
from poisson_deconv.scene.tile_fit.known_stars import beside, known_stars
from poisson_deconv.scene.tile_fit.refit import with_true_flux
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import drive
from poisson_deconv.solvers.problem import Problem
from poisson_deconv.stars.catalog import catalog, in_first_frame, points_error, points_image
from poisson_deconv.stars.listing import Listing

USUAL_GAMMA = 0.6
_LEAST_GAMMA = 0.15  # below it the guide no longer changes, and the paper's γ mostly lies there
# At the usual γ, the standard deviations by which the data must object to the centre. Under the
# analysis prior all the bands of a redundant frame resist a change together, so each needs less.
_SIGMAS = {("learned", "analysis"): 1.4, ("learned", "synthesis"): 4.0}
_SIGMAS |= {("none", "analysis"): 1.0, ("none", "synthesis"): 3.0}
# The most of a trial. A guided one mostly ends within ten, but deep data can object for far longer.
_TRIAL_ITERATIONS = {"learned": 60, "none": 20}
# For the progress bar: the share of a solve that poses the problem, and of that, the draft's share.
_POSING, _DRAFTING = 0.9, 0.6


class _Posed(NamedTuple):
    """The convex problem at one γ, and the stars whose light is part of its background."""

    gamma: float
    problem: Problem
    start: Array
    listing: Listing
    stars: KnownStars
    error: Array | None
    peaks: Sequence[Array | float]


class Adaptive(ConvexMethod):
    """Fits the stars, asks the guide for the rest, and then lets the data correct the guide."""

    ladder = (1.5, 2, 4)
    # Under the right noise the usual γ is as good as any, so the first trials stay close to it.
    # A wrong PSF or shared noise draws GCV down without end, so the rungs stop early below.
    rungs = (0.4, 0.55, 0.6, 0.65, 0.8, 1.1, 1.7, 3.0)

    def __init__(self, dataset: Dataset, settings: Settings) -> None:
        super().__init__(dataset, settings)
        names = settings.used_dictionary.split("+")
        # Centred on zero, a penalised coarse band would pull the whole sky down. Under synthesis
        # it must be penalised all the same, since a free one could fit the noise.
        free = settings.guide == "none" and settings.prior == "analysis"
        self._dictionary = self.dictionary(
            [name for name in names if not (settings.has_points and name == "dirac")],
            "free" if free else "penalised",
        )
        self._separation, self._band = Separation([dataset], settings), 0

    @classmethod
    def of_bands(cls, bands: Sequence[Sequence[Observation]], settings: Settings) -> list[Self]:
        """A method for each band of one sky. They share their stars and their guide."""
        grid = make_grid([o for band in bands for o in band], settings)
        grid = replace(grid, places=grid.places[: len(bands[0])])
        datasets = [Dataset(band, settings, grid) for band in bands]
        settings = cls.resolve(datasets[0], settings)
        methods, shared = [cls(one, settings) for one in datasets], Separation(datasets, settings)
        for band, method in enumerate(methods):
            method._separation, method._band = shared, band
        return methods

    @classmethod
    def defaults(cls, dataset: Dataset, settings: Settings) -> dict[str, Any]:
        # Without the guide the solver starts far from its answer.
        most = 1000 if settings.is_guided else 3000
        return super().defaults(dataset, settings) | {"n_ext": most, "delta": 1e-4}

    @classmethod
    def usual_gamma(cls, dataset: Dataset, settings: Settings) -> float:
        return USUAL_GAMMA

    def cautions(self, gammas: Sequence[float] | None) -> list[str]:
        settings = self.settings
        if not settings.is_guided:
            return []
        if settings.method == "paper":
            return [
                "weights adaptive and guide learned make this the learned default; "
                "remove them for the paper's method"
            ]
        given = gammas or [USUAL_GAMMA if settings.gamma == "auto" else settings.gamma]
        found = ["its solver, with mu, theta and n_int"] * (settings.solver == "ppxa")
        if all(0 < gamma < _LEAST_GAMMA for gamma in given):
            found.append(f"a γ under {_LEAST_GAMMA:g}")
        text = (
            f"the paper's settings ({'; '.join(found)}) went to the learned default, whose γ is "
            f"near {USUAL_GAMMA:g}; for the paper's method, set method: paper (--method paper)"
        )
        return [text] * bool(found)

    def least_active(self, band: Band, gamma: float) -> float:
        """The size from which the paper's GCV counts a coefficient: γ standard deviations."""
        return math.inf if band.coarse else gamma * band.norm * self.dataset.level**0.5

    def solve(self, gamma: float, monitor: Monitor, trial: bool = False) -> Solution:
        monitor = monitor.renamed(f"trying γ = {gamma:.3g}") if trial else monitor
        posed, monitor = self._posed(gamma, monitor.within(0, _POSING)), monitor.within(_POSING, 1)
        if not trial:
            return self._solved(posed, self.settings.n_ext, monitor)
        most = min(self.settings.n_ext, _TRIAL_ITERATIONS[self.settings.guide])
        solution = self._solved(posed, most, monitor)
        return solution._replace(resume=partial(self._solved, posed, self.settings.n_ext))

    def prepare(self, monitor: Monitor) -> None:
        self._separation.prepare(monitor.within(0, _POSING * _DRAFTING))
        self.dataset = self._separation.drafts.bands.parts[self._band]

    def simplified(self) -> tuple[list[Observation], Settings]:
        """The stars' light is taken as known, and the doubt in it as noise."""
        dataset, observations = self.dataset, []
        stars = known_stars(dataset, self._separation.drafts.listed_in(self._band))
        known = zip(stars.light, stars.doubts, strict=True)
        for o, m, own in zip(dataset.observations, dataset.measurements, known, strict=True):
            light, doubt = (m.counts_at(values).clip(0) for values in own)
            counts, background = o.counts + doubt, o.background + light + doubt
            observations.append(replace(o, counts=counts, background=background, stars=None))
        return observations, self.settings.but(
            stars="none", dictionary=self.settings.but(stars="none").used_dictionary
        )

    def _posed(self, gamma: float, monitor: Monitor) -> _Posed:
        """Finish the guide at this γ, fit the stars on top of it, and set up the convex problem."""
        self.prepare(monitor.within(0, 1 / _POSING))
        dataset, settings = self.dataset, self.settings
        trust = float(np.clip(USUAL_GAMMA / (gamma + 1e-9), 1e-3, 4))
        found = self._separation.finished(self._band, trust, monitor.within(_DRAFTING, 1))
        listing = found.listing
        stars = known_stars(dataset, listing.stars_only)
        rest = beside(dataset, stars)
        start = with_true_flux(rest, rest.first_guess(2) if found.sky is None else found.sky)
        start = start if dataset.photons else np.zeros_like(start)
        # Under a star the data say next to nothing, and weights to match would let the sky drift.
        noise, strength = pixel_noise(dataset, start), gamma / USUAL_GAMMA
        # Noise floods in once the weights are much below the usual ones, so they fall slowly.
        sigmas = _SIGMAS[settings.guide, settings.prior] * max(strength, strength**0.5)
        problem = Problem(
            rest,
            self._dictionary,
            settings.prior == "synthesis",
            PENALTIES[settings.penalty],
            noise_weights(rest, self._dictionary, noise, sigmas),
            None if found.sky is None else start,
            noise,
        )
        return _Posed(gamma, problem, start, listing, stars, found.error, found.peaks)

    def _solved(self, posed: _Posed, most: int, monitor: Monitor) -> Solution:
        """Solve the posed problem in at most `most` iterations, and put the stars back in."""
        dataset, solver = self.dataset, self.solver(posed.problem, posed.start)
        run = drive(solver, most, self.settings.delta, monitor, "restoring")
        image = solver.image()
        if posed.problem.guide is None:  # the penalty has taken its own value off the flux
            image = with_true_flux(posed.problem.dataset, image)
        pairs = zip(dataset.measurements, posed.stars.light, strict=True)
        rates = [(m.rate(image) + light).astype(dataset.dtype) for m, light in pairs]
        solution = Solution(image, run, rates, self.active(solver, posed.gamma))
        error = None if posed.error is None else with_grain(posed.error, image)
        solution = solution._replace(error=error, unseen=posed.error)
        if not self.settings.has_points:
            return solution
        return self._with_stars(solution, posed)

    def _with_stars(self, solution: Solution, posed: _Posed) -> Solution:
        """A source is among the points if it is probably one, and else in the extended light."""
        dataset, grid, stars = self.dataset, self.dataset.grid, posed.listing.stars_only
        points, others = (
            points_image(grid, stars.rows(chosen)).astype(dataset.dtype)
            for chosen in (stars.odds >= 0.5, stars.odds < 0.5)
        )
        knots, peaks = (np.minimum(solution.image, one) for one in posed.peaks)
        if solution.error is not None:
            errors = solution.error, points_error(grid, stars), sky_error(dataset, points)
            error = reduce(np.hypot, (one.astype(dataset.dtype, copy=False) for one in errors))
            solution = solution._replace(error=error)
        return solution._replace(
            image=solution.image + points + others,
            parts=(solution.image - peaks + others, points + peaks),
            catalog=catalog(dataset, posed.listing, solution.rates),
            doubts=posed.stars.doubts,
            fitted=Fitted(solution.image - knots, *in_first_frame(grid, posed.listing)),
        )
