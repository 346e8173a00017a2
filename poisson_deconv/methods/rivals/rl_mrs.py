"""Richardson-Lucy on the multiresolution support (Starck, Bijaoui and Murtagh)."""

import numpy as np

from poisson_deconv.dictionaries.starlet import Starlet
from poisson_deconv.methods.rivals.base import Rival
from poisson_deconv.methods.rivals.early_stop import EarlyStop
from poisson_deconv.methods.rivals.multiplicative import Multiplicative
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Solver


class Support:
    """The starlet coefficients of 2 sqrt(y + 3/8) beyond `sigmas` σ, and all the coarse ones."""

    def __init__(self, counts: Array, starlet: Starlet, sigmas: float) -> None:
        self._starlet = starlet
        bands = starlet.split(starlet.analyse(2 * np.sqrt(counts + 3 / 8)))
        # Stabilised noise has unit variance, so a band's σ is the norm of its atoms.
        limits = [sigmas * band.norm * (not band.coarse) for band in starlet.bands]
        self._kept = np.array([np.abs(w) >= limit for w, limit in zip(bands, limits, strict=True)])

    def significant(self, residual: Array) -> Array:
        bands = self._starlet.analyse(residual).reshape(self._kept.shape)
        bands *= self._kept
        return bands.sum(axis=0)


class SupportedLucy(Multiplicative):
    """Richardson-Lucy with y replaced by m + (the part of y - m in the support), m the model."""

    def __init__(self, dataset: Dataset, sigmas: float, levels: int) -> None:
        super().__init__(dataset)
        starlet = Starlet(dataset.grid.cells, dataset.dtype, levels)
        guess = dataset.first_guess(1)
        # Gaps are filled smoothly, or their rims would count as structure.
        self._supports = [
            Support(
                np.where(m.likelihood.weight > 0, m.likelihood.counts, m.rate(guess)),
                starlet,
                sigmas,
            )
            for m in dataset.measurements
        ]

    def _ratio(self, m: Measurement, support: Support) -> Array:
        rate = np.maximum(m.rate(self.x), 1e-7 * self.dataset.level)
        model = m.likelihood.weight * rate
        cleaned = np.maximum(model + support.significant(m.likelihood.counts - model), 0)
        return (m.likelihood.weight > 0) * cleaned / rate

    def advance(self) -> Array:
        ratios = map(self._ratio, self.dataset.measurements, self._supports)
        return self.scaled(self.dataset.back_project(ratios), self.depth)


class RlMrs(Rival):
    ladder = (1.3, 4, 4)

    @classmethod
    def usual_gamma(cls, dataset: Dataset, settings: Settings) -> float:
        return 3.0

    def solver(self, gamma: float) -> Solver:
        solver = SupportedLucy(self.dataset, gamma, self.settings.levels)
        # The support keeps most noise out, so the fit may go on past χ² = 1.
        return EarlyStop(solver, target=0.0) if self.settings.delta else solver
