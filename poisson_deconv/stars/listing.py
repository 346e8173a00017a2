"""The outcome of a search: the stars, their errors, and the doubts about each."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.fitting import measure_frames, refit
from poisson_deconv.stars.flags import flags_of
from poisson_deconv.stars.measures import Measures
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.photometry import Photometry
from poisson_deconv.stars.psf_errors import PsfErrors
from poisson_deconv.stars.structure import Prior
from poisson_deconv.stars.table import Stars


class Listing(NamedTuple):
    """The stars, what their fit says of each, and the errors that it shows in the PSF."""

    stars: Stars
    measures: Measures
    flags: Array
    frames: Photometry
    psf: PsfErrors

    @classmethod
    def none(cls) -> "Listing":
        frames = Photometry(*np.zeros((2, 0, 1)))
        return cls(Stars.none(), Measures.none(), np.zeros(0, np.int16), frames, PsfErrors())

    @classmethod
    def of(
        cls, objective: Objective, precision: float, structure: Prior | None = None
    ) -> "Listing":
        """Fit the objective's sources once more, and list those that are stars.

        Any `structure` is left out of the objective, and its spread counts as more noise.
        """
        measures, frames = refit(objective, precision), measure_frames(objective)
        pixels = objective.dataset.grid.nearest(objective.stars.places)
        prior = structure or objective.prior
        beneath = prior.spread[pixels]
        if structure:
            # Light of the flux f under one side of a star moves it by about f / flux of its radius.
            levers = objective.variance**0.5 / objective.stars.fluxes
            errors = np.hypot(
                measures.errors, beneath[:, None] * np.c_[1 + 0 * levers, levers, levers]
            )
            significance = measures.significance * measures.errors[:, 0] / errors[:, 0]
            measures = measures._replace(errors=errors, significance=significance)
            frames = frames._replace(errors=np.hypot(frames.errors, beneath[:, None]))
        flags = flags_of(objective, measures, beneath, prior.smooth)
        whole = cls(objective.stars, measures, flags, frames, objective.psf)
        return whole.rows(~objective.stars.knots)

    def rows(self, chosen: Array) -> "Listing":
        own = self.stars.rows(chosen), self.measures.rows(chosen), self.flags[chosen]
        return Listing(*own, self.frames.rows(chosen), self.psf)
