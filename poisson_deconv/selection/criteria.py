"""Scores of γ that need no truth. Lower is better."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from poisson_deconv import threads
from poisson_deconv.arrays import Array
from poisson_deconv.methods.base import Method, Solution
from poisson_deconv.model.instrument import Instrument
from poisson_deconv.model.observation import Observation
from poisson_deconv.selection.splitting import heldout_deviance, split_photons
from poisson_deconv.solvers.driver import Monitor

_PROBE = 0.1  # in Anscombe units, so a tenth of the noise
HOLDOUT_SHARE = 0.2


class Score(NamedTuple):
    """`gcv` is the criterion's value, None where it is undefined."""

    gamma: float
    gcv: float | None
    df: float | None
    mae: float | None = None

    def record(self) -> dict[str, float | None]:
        return {name: v for name, v in self._asdict().items() if name != "mae" or v is not None}


def anscombe(counts: Array) -> Array:
    return 2 * np.sqrt(np.asarray(counts, np.float64) + 3 / 8)


def _stabilised_model(instrument: Instrument, image: Array) -> Array:
    pairs = zip(instrument.measurements, instrument.observations, strict=True)
    return np.concatenate([anscombe(m.expected(image)[o.valid]) for m, o in pairs])


def _stabilised_data(observations: Sequence[Observation]) -> Array:
    return np.concatenate([anscombe(o.counts[o.valid]) for o in observations])


def _gcv(gamma: float, residuals: Array, df: float) -> Score:
    """|2√(y + 3/8) - 2√(Hx + 3/8)|² / (n - df)², undefined once df ≥ n."""
    free = residuals.size - df
    return Score(gamma, float(np.sum(residuals**2)) / free**2 if free > 0 else None, df)


class Criterion(ABC):
    def __init__(self, method: Method) -> None:
        self.method = method
        self._rng = np.random.default_rng(method.settings.seed)

    @abstractmethod
    def score(self, gamma: float, monitor: Monitor, trial: bool) -> tuple[Score, Solution]:
        """The score, and the method's solution at `gamma`."""

    def _twin(self, observations: Sequence[Observation]) -> Method:
        settings = self.method.settings
        return type(self.method)(Instrument(observations, settings), settings)

    def _solve_both(self, twin: Method, gamma: float, monitor: Monitor, trial: bool) -> list[Solution]:
        jobs = [(self.method, monitor), (twin, monitor.muted())]
        return threads.spread(lambda job: job[0].solve(gamma, job[1], trial), jobs)


class PaperGcv(Criterion):
    """df = the number of coefficients of at least γ."""

    def score(self, gamma: float, monitor: Monitor, trial: bool) -> tuple[Score, Solution]:
        instrument, solution = self.method.instrument, self.method.solve(gamma, monitor, trial)
        data = _stabilised_data(instrument.observations)
        residuals = data - _stabilised_model(instrument, solution.image)
        return _gcv(gamma, residuals, solution.active or 0), solution


class MeasuredGcv(Criterion):
    """df = Σ ∂ model / ∂ data in Anscombe space, from a second fit to data nudged by ±0.1."""

    def __init__(self, method: Method) -> None:
        super().__init__(method)
        observations = method.instrument.observations
        nudged = [replace(o, counts=self._nudged(o.counts)) for o in observations]
        self._data = _stabilised_data(observations)
        probe = _stabilised_data(nudged) - self._data
        self._probe = probe / np.maximum(probe**2, (_PROBE / 2) ** 2)
        self._probed = self._twin(nudged)

    def _nudged(self, counts: Array) -> Array:
        # Empty pixels cannot go down, and pushing them all up would be no random probe.
        step = np.minimum(_PROBE * np.sqrt(counts + 3 / 8), counts)
        return counts + step * self._rng.choice([-1.0, 1.0], counts.shape)

    def score(self, gamma: float, monitor: Monitor, trial: bool) -> tuple[Score, Solution]:
        solution, probed = self._solve_both(self._probed, gamma, monitor, trial)
        model = _stabilised_model(self.method.instrument, solution.image)
        response = _stabilised_model(self.method.instrument, probed.image) - model
        return _gcv(gamma, self._data - model, float(np.sum(self._probe * response))), solution


class Holdout(Criterion):
    """Fit four fifths of the photons; the score is the deviance per pixel of the other fifth."""

    def __init__(self, method: Method) -> None:
        super().__init__(method)
        kept, self._held = split_photons(method.instrument.observations, HOLDOUT_SHARE, self._rng)
        self._trained = self._twin(kept)

    def score(self, gamma: float, monitor: Monitor, trial: bool) -> tuple[Score, Solution]:
        solution, trained = self._solve_both(self._trained, gamma, monitor, trial)
        models = [m.expected(trained.image) for m in self._trained.instrument.measurements]
        return Score(gamma, heldout_deviance(self._held, models, HOLDOUT_SHARE), None), solution


CRITERIA: dict[str, type[Criterion]] = {"gcv": MeasuredGcv, "gcv-paper": PaperGcv, "holdout": Holdout}
