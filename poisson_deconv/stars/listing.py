"""The outcome of a search: the stars, their errors, and the doubts about each."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.fitting import forced, measure_frames, psf_scatter, refit
from poisson_deconv.stars.flags import flags_of
from poisson_deconv.stars.measures import Measures
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.odds import Doubts, Sizes, point_odds
from poisson_deconv.stars.photometry import Photometry
from poisson_deconv.stars.psf_errors import PsfErrors
from poisson_deconv.stars.search import FINE
from poisson_deconv.stars.structure import Prior
from poisson_deconv.stars.table import Stars

_FORCED = 10.0  # the significance below which keeping a flux positive could bias it
_ENSEMBLE = 8  # stars, from which light curves need no allowance for the misfit of a core


class Listing(NamedTuple):
    """The stars, what their fit says of each, and the errors that it shows in the PSF.

    fluxes: those to report, which no prior has drawn towards the usual, or kept above zero.
    odds, sizes: the chance that each is a point, and the variance of its light if it is not.
    """

    stars: Stars
    measures: Measures
    flags: Array
    frames: Photometry
    fluxes: Array
    odds: Array
    sizes: Array
    psf: PsfErrors

    @classmethod
    def none(cls) -> "Listing":
        frames = Photometry(*np.zeros((2, 0, 1)))
        flags, empty = np.zeros(0, np.int16), np.zeros(0)
        return cls(Stars.none(), Measures.none(), flags, frames, empty, empty, empty, PsfErrors())

    @classmethod
    def of(cls, objective: Objective, precision: float) -> "Listing":
        """Fit the objective's sources once more, and list them as if none were in doubt."""
        measures, frames = refit(objective, precision), measure_frames(objective)
        stars, zeros = objective.stars, np.zeros(objective.stars.size)
        flags = zeros.astype(np.int16)
        return cls(stars, measures, flags, frames, stars.fluxes, zeros + 1, zeros, objective.psf)

    @property
    def stars_only(self) -> "Listing":
        return self.rows(~self.stars.knots)

    @classmethod
    def final(
        cls, objective: Objective, structure: Prior | None = None, doubts: Doubts | None = None
    ) -> "Listing":
        """The same with every error, and that of any `structure` which the objective lacks."""
        measures, frames = refit(objective, FINE), measure_frames(objective)
        stars, prior, bands = objective.stars, structure or objective.prior, objective.dataset.bands
        if not stars.size:
            return cls.none()._replace(psf=objective.psf)
        fluxes, errors, significance = stars.fluxes, measures.errors.copy(), measures.significance
        if stars.given.any():
            own = forced(objective)
            is_free = stars.given & (significance < _FORCED) & np.isfinite(own.errors[:, 0])
            fluxes = np.where(is_free, own.fluxes[:, 0], fluxes)
            errors[is_free, 0] = own.errors[is_free, 0]
            significance = np.where(is_free, fluxes / errors[:, 0], significance)
        pixels = objective.dataset.grid.nearest(stars.places)
        beneath = prior.spread[pixels] * bool(structure)
        overall, each, photons = psf_scatter(objective)
        # Light of the flux f under one side of a star moves it by about f / flux of its radius.
        levers = objective.variance**0.5 / np.maximum(stars.fluxes, errors[:, 0])
        more = np.hypot(beneath, overall)[:, None] * np.c_[np.ones(stars.size), levers, levers]
        # The structure beneath a source puts its size in doubt as much as its flux.
        seen = Sizes.of(measures, objective.limits.shape)
        seen = seen._replace(errors=seen.errors * np.hypot(1, beneath / measures.errors[:, 0]))
        odds, sizes = point_odds(seen, doubts or Doubts(), objective.tolerance, objective.limits)
        odds = np.where(stars.given, 1, odds)
        significance = significance * errors[:, 0] / np.hypot(errors[:, 0], beneath)
        measures = measures._replace(errors=np.hypot(errors, more), significance=significance)
        if bands.any():  # an error that the frames share hides no change between exposures
            each = np.hypot(each[:, np.unique(bands, return_index=True)[1]], beneath[:, None])
        elif np.sum(significance > _FORCED) >= _ENSEMBLE:  # whose own scatter will be measured
            photons[objective.windows.saturation[pixels] > 0] = 1
            frames = frames._replace(errors=frames.errors * photons**0.5)
        frames = frames._replace(errors=np.hypot(frames.errors, each))
        flags = flags_of(objective, measures, prior, odds)
        return cls(stars, measures, flags, frames, fluxes, odds, sizes, objective.psf)

    def rows(self, chosen: Array) -> "Listing":
        own = self.stars.rows(chosen), self.measures.rows(chosen), self.flags[chosen]
        columns = self.fluxes[chosen], self.odds[chosen], self.sizes[chosen]
        return Listing(*own, self.frames.rows(chosen), *columns, self.psf)

    def plus(self, other: "Listing") -> "Listing":
        """Both lists, under this one's errors of the PSF."""
        if not (self.stars.size and other.stars.size):
            return (self if self.stars.size else other)._replace(psf=self.psf)
        both = self, other
        return Listing(
            self.stars.plus(other.stars),
            Measures(*map(np.concatenate, zip(self.measures, other.measures, strict=True))),
            np.concatenate([one.flags for one in both]),
            Photometry(*map(np.concatenate, zip(self.frames, other.frames, strict=True))),
            np.concatenate([one.fluxes for one in both]),
            np.concatenate([one.odds for one in both]),
            np.concatenate([one.sizes for one in both]),
            self.psf,
        )
