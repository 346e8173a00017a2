"""The one objective by which stars are told from each other and from the extended light.

    J = D(counts, rate + field) + |field's modes|² + Σ (cost + oddness) over the sources

D is the Poisson deviance, with a further variance for errors in the PSF added to data and mean
alike. The rate is the prior's mean plus the sources' light. The field is Gaussian, as `Structure`
describes, and is fitted anew with every change. A source is a star or a knot. A knot is a compact
piece of the extended light, which no Gaussian field would give. A source's cost is -2 log of its
prior odds, so it is lower in a crowd and higher for a knot, which has more parameters. A knot
that is as thin as a pair of stars is less likely still. Its oddness is -2 log of the prior on its
shape and its colour.
"""

from functools import cached_property
from threading import Event
from typing import NamedTuple

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.colours import Colours
from poisson_deconv.stars.crowding import FAINT, star_costs
from poisson_deconv.stars.evidence import Evidence, rough_rates
from poisson_deconv.stars.groups import FitBuffers, Limits, SourceTerms, empty_group
from poisson_deconv.stars.images import RenderBuffers, parameters, starlights
from poisson_deconv.stars.measures import Measures
from poisson_deconv.stars.photometry import Photometry
from poisson_deconv.stars.psf_errors import PsfErrors
from poisson_deconv.stars.saturation import saturated_stars
from poisson_deconv.stars.spikes import spike_variance, spiked
from poisson_deconv.stars.structure import ERROR_SLOPE, SKY_SLOPE, Prior, Structure, light_beneath
from poisson_deconv.stars.table import Stars, nearest
from poisson_deconv.stars.trials import Outcomes, Trials, WindowMaps, run_trials
from poisson_deconv.stars.windows import Windows

KNOT_COST = 25.0
_ALIKE = 0.3  # of a bright star's flux; what is fainter may be only a ripple of it
_AT_ONCE = 200  # trials between two looks at whether to stop
_LEVEL = 0.1  # how far off the mean under a star may be, as a share of itself
_REACH, _MOST_MEMBERS = 1.5, 8  # the sources within this many FWHM of a change are fitted with it
# The second moments of a real PSF are seldom better than this, in pixels² and over the PSF's own.
_TOLERANCE = 0.03, 0.02
_EVENTS = 0.35  # more for X-rays, since a simulated PSF has no pile-up and no pointing error
_SHAPED = 20.0  # the signal-to-noise ratio from which they are fitted to a star
_NARROWEST = 0.33, 0.1  # a knot's least variance, in the same two units


class Changes(NamedTuple):
    """Changes to try. Each removes up to two rows of the list, and adds up to two of `new`."""

    centres: Array
    removed: Array
    added: Array
    new: Stars

    def rows(self, chosen: Array | slice) -> "Changes":
        return Changes(self.centres[chosen], self.removed[chosen], self.added[chosen], self.new)


class Objective:
    """The objective for one dataset, and the list of sources that it is being minimised over.

    Without a `prior`, one is estimated from the light that the sources leave. So are the PSF's
    errors and the crowding. All of them are held fixed while changes are tried. A `rough` one
    fits in coarser bins, for a list that another search will finish.
    """

    def __init__(
        self,
        dataset: Dataset,
        stars: Stars,
        prior: Prior | None = None,
        psf: PsfErrors | None = None,
        rough: bool = False,
    ) -> None:
        self.dataset, self.stars, self.psf, self.given = dataset, stars, psf or PsfErrors(), prior
        self.windows = windows = Windows(dataset, rough)
        self.structure = Structure(dataset, ERROR_SLOPE if prior else SKY_SLOPE)
        self.variance = (dataset.width / 2.355) ** 2
        self._tolerance = float(np.dot(_TOLERANCE, (dataset.grid.upsample, self.variance)))
        if any(o.is_events for o in dataset.observations):
            self._tolerance += _EVENTS / (4 * np.pi * dataset.sharpness**2)
        narrowest = max(_NARROWEST[0], _NARROWEST[1] * self.variance)
        widest = max(dataset.width, 2.0) ** 2
        self.limits = Limits(dataset.width, self.psf.shape, narrowest, widest, windows.allowed)
        self._spread = prior.spread if prior else np.full(dataset.shape, np.inf, np.float32)
        self.renew()

    @classmethod
    def of_known(cls, dataset: Dataset, found: Stars, rough: bool = False) -> "Objective":
        """The objective with no prior. Beside those `found`, its stars are the user's and the
        saturated ones.
        """
        given, full = dataset.given_stars, saturated_stars(dataset)
        full = full.rows(nearest(given, full.places, dataset.shape, 2 * dataset.width, 1)[:, 0] < 0)
        objective = cls(dataset, found.plus(full), rough=rough)
        if len(given):
            stars = Stars.at(given, objective.evidence.first_fluxes(given))
            objective.stars = stars._replace(anchors=given).plus(objective.stars)
            objective.renew()
        return objective

    @cached_property
    def _modes(self) -> Array:
        """A constant in each band, and then the shapes of the field if there is any."""
        side, step = self.windows.side, self.windows.step
        shares, bands = (
            np.array([m.blur.share for m in self.dataset.measurements]),
            self.dataset.bands,
        )
        levels = np.eye(bands.max() + 1)[:, bands] * shares / (shares.mean() or 1)
        levels = levels.repeat(side**2, axis=1)
        return np.r_[levels, self.structure.modes(side, step)] if self._spread.any() else levels

    def light(self, stars: Stars) -> list[Array]:
        return starlights(self.dataset, stars)

    def redraw(self) -> None:
        """Trials keep the model up to date only near each source, and this adds their wings."""
        self._rate = self._beneath + self.windows.binned(self.light(self.stars))

    def renew(self) -> None:
        """Estimate again all that the objective holds fixed."""
        dataset, light = self.dataset, self.light(self.stars)
        rates = self.given.rates if self.given else rough_rates(dataset, light)
        self._stand_on(rates, light)
        if not self.given:
            # Sources explain structure away, and must not be credited with any that they make.
            self._spread = np.minimum(self.evidence.spread(), self._spread)
        stars = self.stars.rows(~self.stars.knots)
        pixels = dataset.grid.nearest(stars.places)
        noise = np.hypot(self.evidence.information[pixels] ** -0.5, self._spread[pixels])
        faint = stars.places[stars.fluxes < FAINT * noise]
        self._colours = Colours.of(dataset.bands, stars.factors[self.strengths(stars) > _SHAPED])
        self.costs = star_costs(dataset, faint, self.windows.allowed)
        self.costs *= self.given.discounts if self.given else 1
        smooth = self.given.smooth if self.given else np.ones_like(self._spread)
        if smooth.min() < 0.9:  # the given mean has taken in the stars that were not yet listed
            kept = dataset.grid.binned(smooth) / dataset.grid.upsample**2
            pairs = zip(rates, rough_rates(dataset, light), strict=True)
            rates = [kept * given + (1 - kept) * rough for given, rough in pairs]
            self._stand_on(rates, light)
        self.prior = Prior(rates, self._spread * smooth, smooth)

    def _stand_on(self, rates: list[Array], light: list[Array]) -> None:
        dataset, binned = self.dataset, self.windows.binned
        # The data stand in for the stars' light, so that the allowance favours no list.
        excesses = (
            m.likelihood.counts / (m.likelihood.response + 1e-30) - rate
            for m, rate in zip(dataset.measurements, rates, strict=True)
        )
        doubts = self.psf.variances(dataset, [np.maximum(one, 0) for one in excesses])
        totals = list(map(np.add, rates, light))
        self._beneath, self._rate, self._allowance = binned(rates), binned(totals), binned(doubts)
        self.evidence = Evidence.of(dataset, self.structure, totals, doubts)

    def strengths(self, stars: Stars) -> Array:
        """Roughly the signal-to-noise ratio of each source, if it were alone on a flat sky."""
        pixels = self.dataset.grid.nearest(stars.places)
        return stars.fluxes * np.sqrt(self.evidence.information[pixels])

    def costs_of(self, stars: Stars) -> Array:
        costs = self.costs[self.dataset.grid.nearest(stars.places)]
        yy, xx, xy = stars.shapes.T
        spread = np.hypot(yy - xx, 2 * xy)
        across = np.maximum((yy + xx - spread) / 2, self.limits.narrowest)
        thinness = spread / (spread + 2 * across) * self.limits.narrowest / across
        return np.where(stars.knots, KNOT_COST * (1 + thinness / 2), costs.astype(float))

    def _tolerances(self, stars: Stars) -> Array:
        full = self.windows.saturation[self.dataset.grid.nearest(stars.places)] > 0
        return self._tolerance * np.where(full, 0.1, 1)

    def refit(self, precision: float, rows: Array | None = None) -> Measures:
        """Fit these sources, each with its neighbours. All of them also show the PSF's errors."""
        chosen = np.arange(self.stars.size) if rows is None else rows
        subjects = np.column_stack([chosen, np.full(len(chosen), -1)])
        same = Changes(
            self.stars.places[chosen], subjects, np.full_like(subjects, -1), Stars.none()
        )
        outcomes, stars = self._run(same, precision, True), self.stars.rows(chosen)
        measures = Measures.of(stars, outcomes, self.limits.shape, self._tolerances(stars))
        if rows is None:
            strengths = self.strengths(stars) * ~stars.knots
            learnt = self.psf.learnt(outcomes.misfits, strengths, measures, self.variance)
            # A given mean has errors of its own, which must not be blamed on the PSF.
            most = self.psf.share if self.given else np.inf
            self.psf = learnt._replace(share=min(learnt.share, most))
            self.limits = self.limits._replace(shape=self.psf.shape)
            if self.psf.further is None:
                self.psf = self.psf._replace(further=self._spikes())
        return measures

    def _spikes(self) -> list[Array]:
        """The variance for spikes. Fainter sources are left in, as they may be pieces of one."""
        stars = self.stars
        bright = stars.rows(spiked(self.dataset, stars.fluxes, self.evidence.information))
        peers = stars.rows(stars.fluxes >= _ALIKE * bright.fluxes.min(initial=np.inf))
        pairs = zip(self.dataset.measurements, self.light(peers), strict=True)
        return [spike_variance(m, bright.places, light) for m, light in pairs]

    def _frames(self) -> WindowMaps:
        windows, levels = self.windows, int(self.dataset.bands.max()) + 1
        # The field's weakest mode stands for all those that are left out, which act as noise.
        left = np.sum(self._modes[-1].reshape(len(self._rate), -1) ** 2, axis=1)[:, None, None]
        squares = self.dataset.grid.binned(self.prior.spread**2) / windows.step**2
        allowance = self._allowance + left * windows.binned([squares])
        maps = windows.counts, windows.response, allowance, self._beneath, self._rate
        layout = self._modes, levels, windows.side, windows.step
        return WindowMaps(*maps, windows.psfs, windows.offsets, *layout)

    def measure_frames(self) -> Photometry:
        """Measure each source in each exposure or band. One that varies keeps its own fluxes."""
        dataset, stars, windows = self.dataset, self.stars, self.windows
        banded = dataset.bands.any()
        groups = dataset.bands if banded else np.arange(len(dataset.bands))
        if not (stars.size and groups.any()):
            return Photometry(*np.zeros((2, stars.size, groups.max() + 1)))
        self.redraw()
        scratch = RenderBuffers.of(
            windows.drawing, self.limits.widest, windows.step, windows.side * windows.step
        )
        blends = windows.blends(stars.places)
        found, alone = Photometry.of(stars, blends, self._frames(), scratch, groups)
        if not banded:
            # In a crowd the first is unstable, and beside a varying star the second is misled.
            self.stars = found.shared_out(stars, found.varies(stars) & alone.varies(stars))
            self.redraw()
        return found

    def change(self, changes: Changes, precision: float, stop: Event) -> Array:
        """Try each change in turn until told to stop, and return which of them were kept."""
        return self._run(changes, precision, False, stop).gains > 0

    def _run(
        self, changes: Changes, precision: float, refitting: bool, halt: Event | None = None
    ) -> Outcomes:
        outcomes, windows = Outcomes.of(len(changes.centres)), self.windows
        if not len(changes.centres):
            return outcomes
        stars, trials = self.stars.plus(changes.new), self._trials(changes)
        axes, colours = self._colours.axes, self._colours.coordinates(stars.factors)
        table, alive = np.c_[parameters(stars), colours], np.arange(stars.size) < self.stars.size
        shaped = stars.knots | (self.strengths(stars) > _SHAPED)
        factors = stars.factors - colours @ axes.T
        facts = (
            windows.blends(stars.places),
            factors,
            axes,
            self.costs_of(stars),
            self._tolerances(stars),
            shaped,
        )
        modes, frames = self._modes, self._frames()
        span = windows.side * int(trials.strides.max())
        sizes = len(modes), _MOST_MEMBERS + 2, table.shape[1]

        def strip(start: int, stop: int) -> None:
            rows = trials.centres[:, 0] * windows.step % self.dataset.shape[0]
            chosen = np.flatnonzero((rows >= start) & (rows < stop))
            room = (
                *(SourceTerms(stars.knots, stars.anchors, *facts), self.limits, frames),
                RenderBuffers.of(
                    windows.drawing, self.limits.widest, windows.step, span * windows.step
                ),
                FitBuffers.of(modes.shape[1], *sizes, bool(len(windows.offsets))),
                (empty_group(*sizes), empty_group(*sizes)),
            )
            for some in np.array_split(chosen, len(chosen) // _AT_ONCE + 1):
                if not (halt and halt.is_set()):
                    run_trials(some, trials, table, alive, *room, outcomes, precision, refitting)

        threads.over_rows(strip, self.dataset.shape, 2 * span * windows.step)
        factors = (factors + table[:, 6:] @ axes.T).clip(1e-9)
        fitted = {"fluxes": table[:, 0], "places": table[:, 1:3], "shapes": table[:, 3:6]}
        self.stars = stars._replace(factors=factors, **fitted).rows(alive)
        return outcomes

    def _trials(self, changes: Changes) -> Trials:
        dataset, stars, centres, windows = self.dataset, self.stars, changes.centres, self.windows
        pixels, cells = dataset.grid.nearest(centres), ((centres + 0.5) // windows.step).astype(int)
        # A saturated star is fitted to its wings, so its window reaches well beyond its core.
        strides = (windows.saturation[pixels] * 3 / windows.side + 1).astype(int)
        levels = self._beneath[:, *(cells % self._beneath.shape[1:]).T].mean(axis=0)
        # With no spread anywhere, the prior's mean is taken as exact.
        spreads = np.column_stack([_LEVEL * self._spread.any() * levels, self.prior.spread[pixels]])
        if (full := windows.saturation[pixels] > 0).any():
            # The misfit of its own wings would pass for structure that could take all of its light.
            spreads[full, 1] = spreads[full, 1].clip(
                max=light_beneath(dataset, self.prior.rates)[pixels][full]
            )
        reach = _REACH * max(dataset.width, 2 * dataset.grid.upsample)
        members = nearest(stars.places, centres, dataset.shape, reach, _MOST_MEMBERS)
        # What a trial is about comes first, even if another source lies in the very same place.
        for column, wanted in enumerate(changes.removed.T):
            rows = np.flatnonzero(wanted >= 0)
            found = members[rows] == wanted[rows, None]
            places = np.where(found.any(axis=1), found.argmax(axis=1), _MOST_MEMBERS - 1)
            members[rows, places], members[rows, column] = members[rows, column], wanted[rows]
        added = np.where(changes.added < 0, -1, changes.added + stars.size)
        return Trials(cells, strides, spreads, members, changes.removed, added)
