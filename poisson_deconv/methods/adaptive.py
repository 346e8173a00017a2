"""The default method: a few rounds of the paper's problem, each weighted by the one before."""

import copy
import math
from typing import Any

from poisson_deconv.dictionaries.base import Band
from poisson_deconv.dictionaries.blobs import Blobs
from poisson_deconv.methods.base import Solution
from poisson_deconv.methods.convex import ConvexMethod
from poisson_deconv.methods.guess import first_estimate
from poisson_deconv.methods.refit import refit
from poisson_deconv.methods.weights import Weigher
from poisson_deconv.model.instrument import Instrument
from poisson_deconv.prox import PENALTIES
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.convex import ConvexSolver
from poisson_deconv.solvers.driver import Monitor, Run, drive

_PILOT_GAMMAS = 1.1, 0.55  # stiff at first, so that compact light goes to the sources
_ROUNDS = 4  # after the pilot
_ITERATIONS = 35


class Adaptive(ConvexMethod):
    ladder = (1.5, 4, 4)

    def __init__(self, instrument: Instrument, settings: Settings) -> None:
        super().__init__(instrument, settings)
        self._blobs = Blobs(instrument.shape, instrument.dtype) if settings.has_points else None
        names = [
            name for name in settings.dictionary.split("+") if not (self._blobs and name == "dirac")
        ]
        self._dictionary = self.dictionary(names)
        self._weigher = Weigher(
            instrument,
            self._dictionary,
            settings.prior == "synthesis",
            PENALTIES[settings.penalty],
            self._blobs,
        )
        self._pilot: ConvexSolver | None = None

    @classmethod
    def defaults(cls, instrument: Instrument, settings: Settings) -> dict[str, Any]:
        return super().defaults(instrument, settings) | {
            "wavelet": "haar+db2",
            "n_ext": 1000,
            "delta": 1e-4,
        }

    @classmethod
    def usual_gamma(cls, instrument: Instrument, settings: Settings) -> float:
        return 0.6

    def least_active(self, band: Band, gamma: float) -> float:
        """γ has no unit here, so it counts in standard deviations of a detail coefficient."""
        return gamma * band.norm * self.instrument.level**0.5 if band.penalised else math.inf

    def _round(self, solver: ConvexSolver, monitor: Monitor, name: str, length: int = 1) -> Run:
        return drive(solver, min(length * _ITERATIONS, self.settings.n_ext), 0, monitor, name)

    def _run_pilot(self, monitor: Monitor) -> ConvexSolver:
        """The two rounds that every γ starts from."""
        guess = first_estimate(self.instrument, self._blobs)
        problem = self._weigher.problem(guess, _PILOT_GAMMAS[0], first=True)
        solver = self.solver(problem, self.start or guess)
        self._round(solver, monitor, "finding sources")
        solver.retarget(self._weigher.problem(solver.parts(), _PILOT_GAMMAS[1]))
        self._round(solver, monitor, "finding sources")
        return solver

    def solve(self, gamma: float, monitor: Monitor, trial: bool = False) -> Solution:
        solver = self._pilot or self._run_pilot(monitor)
        self._pilot = solver if trial else None
        if trial:
            shared = (
                solver.problem,
                self.instrument,
                self._dictionary,
                *self.instrument.measurements,
            )
            solver = copy.deepcopy(solver, {id(item): item for item in shared})
        name = f"trying γ = {gamma:.3g}" if trial else "reweighting"
        for left in reversed(range(_ROUNDS)):
            if not monitor.stop.is_set():
                solver.retarget(self._weigher.problem(solver.parts(), gamma))
                if left:
                    self._round(solver, monitor, name)
        run = self._round(solver, monitor, name, 2) if trial else self.drive(solver, monitor)
        return self._refitted(solver, run, gamma)

    def _refitted(self, solver: ConvexSolver, run: Run, gamma: float) -> Solution:
        smooth, amplitudes = estimate = solver.parts()
        sources, active = solver.problem.sources, self.active(solver, gamma)
        if sources is None or amplitudes is None:
            return Solution(refit(self.instrument, [smooth], [5])[0], run, None, active, estimate)
        parts = [amplitudes[0], sources.blobs.resolved(amplitudes), smooth]
        points, blobs, smooth = refit(self.instrument, parts, [1, 2, 5], sources.offset)
        return Solution(smooth + blobs + points, run, points, active, estimate, sources.offset)
