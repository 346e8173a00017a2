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

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.colours import Colours
from poisson_deconv.stars.crowding import FAINT, star_costs
from poisson_deconv.stars.evidence import Evidence, rough_rates
from poisson_deconv.stars.groups import Limits, SourceTerms
from poisson_deconv.stars.images import parameters, starlights
from poisson_deconv.stars.psf_errors import PsfErrors, shape_tolerance
from poisson_deconv.stars.saturation import saturated_stars
from poisson_deconv.stars.structure import ERROR_SLOPE, SKY_SLOPE, Prior, Structure, light_beneath
from poisson_deconv.stars.table import Stars, nearest, neighbours
from poisson_deconv.stars.trials import WindowMaps
from poisson_deconv.stars.windows import Windows

KNOT_COST, _FORBIDDEN = 25.0, 1e6
# In the FWHM. A closer pair cannot be told from an error in the PSF, or in the place of a band.
INSEPARABLE = 0.22
_LEVEL = 0.1  # how far off the mean under a star may be, as a share of itself
_SHAPED = 20.0  # the signal-to-noise ratio from which they are fitted to a star
_SATURATED = 0.1  # times the tolerance
_NARROWEST = 0.33, 0.1  # a knot's least variance, in pixels² and over the PSF's own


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
        self._lit: tuple[Stars | None, list[Array]] = None, []
        self.windows = windows = Windows(dataset, rough)
        self.structure = Structure(dataset, ERROR_SLOPE if prior else SKY_SLOPE)
        self.variance = (dataset.width / 2.355) ** 2
        self.tolerance = shape_tolerance(dataset)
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
        shapes = [self.structure.modes(side, step)] if self._spread.any() else []
        return np.concatenate([levels, *shapes], dtype=np.float32)

    def light(self, stars: Stars) -> list[Array]:
        if self._lit[0] is not stars:
            self._lit = stars, starlights(self.dataset, stars)
        return self._lit[1]

    def redraw(self) -> None:
        """Trials keep the model up to date only near each source, and this adds their wings."""
        self._rate = np.add(self._beneath, self.windows.binned(self.light(self.stars)), dtype=float)

    def renew(self) -> None:
        """Estimate again all that the objective holds fixed."""
        dataset, light = self.dataset, self.light(self.stars)
        smooth = self.given.smooth if self.given else np.ones_like(self._spread)
        rates = self.given.rates if self.given else rough_rates(dataset, light)
        if smooth.min() < 0.9:  # the given mean has taken in the stars that were not yet listed
            kept = dataset.grid.binned(smooth) / dataset.grid.upsample**2
            pairs = zip(rates, rough_rates(dataset, light), strict=True)
            rates = [kept * given + (1 - kept) * rough for given, rough in pairs]
        self._stand_on(rates, light)
        if not self.given:
            # Sources explain structure away, and must not be credited with any that they make.
            self._spread = np.minimum(self.evidence.spread(), self._spread)
        stars = self.stars.rows(~self.stars.knots)
        faint = stars.places[(stars.fluxes < FAINT * self.flux_errors(stars)) & ~stars.given]
        self._colours = Colours.of(dataset.bands, stars.factors[self.strengths(stars) > _SHAPED])
        self.costs = star_costs(dataset, faint, self.windows.allowed)
        self.costs *= self.given.discounts if self.given else 1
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
        self._beneath, self._allowance = binned(rates), binned(doubts)
        self.redraw()
        self.evidence = Evidence(dataset, self.structure, totals, doubts)

    def strengths(self, stars: Stars) -> Array:
        """Roughly the signal-to-noise ratio of each source, if it were alone on a flat sky."""
        pixels = self.dataset.grid.nearest(stars.places)
        return stars.fluxes * np.sqrt(self.evidence.information[pixels])

    def flux_errors(self, stars: Stars) -> Array:
        """Roughly the error that noise and structure give to each source's flux."""
        pixels = self.dataset.grid.nearest(stars.places)
        return np.hypot(self.evidence.information[pixels] ** -0.5, self._spread[pixels])

    def costs_of(self, stars: Stars) -> Array:
        costs = self.costs[self.dataset.grid.nearest(stars.places)]
        yy, xx, xy = stars.shapes.T
        spread = np.hypot(yy - xx, 2 * xy)
        across = np.maximum((yy + xx - spread) / 2, self.limits.narrowest)
        thinness = spread / (spread + 2 * across) * self.limits.narrowest / across
        return np.where(stars.knots, KNOT_COST * (1 + thinness / 2), costs.astype(float))

    def doubles(self) -> Array:
        """Which listed stars lie so near a brighter one that they only mend its image."""
        stars = self.stars
        others = neighbours(stars.places, self.dataset.shape, INSEPARABLE * self.dataset.width, 1)
        brighter = np.r_[stars.fluxes * ~stars.knots, 0][others[:, 0]] > stars.fluxes
        return brighter & ~stars.knots & ~stars.given

    def tolerances(self, stars: Stars) -> Array:
        """A saturated star's wings cannot tell a change of its shape from one of its flux."""
        full = self.windows.saturation[self.dataset.grid.nearest(stars.places)] > 0
        return self.tolerance * np.where(full, _SATURATED, 1)

    def terms(self, stars: Stars) -> tuple[Array, SourceTerms]:
        """The parameters of the listed sources and any after them, and all that their fit needs."""
        axes, colours = self._colours.axes, self._colours.coordinates(stars.factors)
        more = stars.size - self.stars.size
        return np.c_[parameters(stars), colours], SourceTerms(
            stars.knots,
            stars.anchors,
            self.windows.blends(stars.places),
            stars.factors - colours @ axes.T,
            axes,
            self.costs_of(stars) + _FORBIDDEN * np.pad(self.doubles(), (0, more)),
            self.tolerances(stars),
            stars.knots | (self.strengths(stars) > _SHAPED),
        )

    def spreads_at(self, places: Array) -> Array:
        """The standard deviations of the level and of the field, in a window round each place."""
        pixels = self.dataset.grid.nearest(places)
        cells = ((places + 0.5) // self.windows.step).astype(int) % self._beneath.shape[1:]
        spreads = self.prior.spread[pixels]
        if (full := self.windows.saturation[pixels] > 0).any():
            # The misfit of a saturated star's wings would pass for structure, and take its light.
            most = light_beneath(self.dataset, self.prior.rates)[pixels]
            spreads = np.where(full, np.minimum(spreads, most), spreads)
        # With no spread anywhere, the prior's mean is taken as exact.
        return np.c_[_LEVEL * self._spread.any() * self._beneath[:, *cells.T].mean(axis=0), spreads]

    def maps(self) -> WindowMaps:
        windows, levels = self.windows, int(self.dataset.bands.max()) + 1
        # The field's weakest mode stands for all those that are left out, which act as noise.
        left = np.sum(self._modes[-1].reshape(len(self._rate), -1) ** 2, axis=1)[:, None, None]
        squares = self.dataset.grid.binned(self.prior.spread**2) / windows.step**2
        allowance = self._allowance + left * windows.binned([squares])
        maps = windows.counts, windows.response, allowance, self._beneath, self._rate
        layout = self._modes, levels, windows.side, windows.step
        return WindowMaps(*maps, windows.psfs, windows.offsets, *layout)
