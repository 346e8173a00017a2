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
from poisson_deconv.methods.tuning import T
from poisson_deconv.methods.weights import Weigher
from poisson_deconv.model.instrument import Instrument
from poisson_deconv.prox import PENALTIES
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.convex import ConvexSolver
from poisson_deconv.solvers.driver import Monitor, drive


class Adaptive(ConvexMethod):
    ladder = (1.6, 4, 4)

    def __init__(self, instrument: Instrument, settings: Settings) -> None:
        super().__init__(instrument, settings)
        self._blobs = Blobs(instrument.shape, instrument.dtype) if settings.has_points else None
        names = [name for name in settings.dictionary.split("+") if not (self._blobs and name == "dirac")]
        self._dictionary = self.dictionary(names)
        self._weigher = Weigher(instrument, self._dictionary, settings.prior == "synthesis", PENALTIES[settings.penalty], self._blobs)
        self._pilot: ConvexSolver | None = None

    @classmethod
    def defaults(cls, instrument: Instrument, settings: Settings) -> dict[str, Any]:
        return super().defaults(instrument, settings) | {"wavelet": "haar+db2", "n_ext": 1000, "delta": 1e-4}

    @classmethod
    def usual_gamma(cls, instrument: Instrument, settings: Settings) -> float:
        return T["gam"]

    def least_active(self, band: Band, gamma: float) -> float:
        """γ has no unit here, so it counts in standard deviations of a detail coefficient."""
        return gamma * band.norm * self.instrument.level**0.5 if band.penalised else math.inf

    def _round(self, solver: ConvexSolver, monitor: Monitor, name: str) -> None:
        drive(solver, min(T["it"], self.settings.n_ext), 0, monitor, name)

    def _run_pilot(self, monitor: Monitor) -> ConvexSolver:
        guess = first_estimate(self.instrument, self._blobs)
        solver = self.solver(self._weigher.problem(guess, T["gp0"], first=True), self.start or guess)
        for stage in range(T["P"]):
            if stage:
                solver.retarget(self._weigher.problem(solver.parts(), T["gp"]))
            self._round(solver, monitor, "finding sources")
        return solver

    def solve(self, gamma: float, monitor: Monitor, trial: bool = False) -> Solution:
        solver = self._pilot or self._run_pilot(monitor)
        self._pilot = solver if trial else None
        if trial:
            shared = solver.problem, self.instrument, self._dictionary, *self.instrument.measurements
            solver = copy.deepcopy(solver, {id(item): item for item in shared})
        name = f"trying γ = {gamma:.3g}" if trial else "reweighting"
        for index in range(T["R"]):
            if monitor.stop.is_set():
                break
            solver.retarget(self._weigher.problem(solver.parts(), gamma))
            if index < T["R"] - 1:
                self._round(solver, monitor, name)
        if trial:
            run = drive(solver, min(T["it"] * 2, self.settings.n_ext), 0, monitor, name)
        else:
            run = self.drive(solver, monitor)
        smooth, amplitudes = estimate = solver.parts()
        if self._blobs and solver.problem.sources and amplitudes is not None:
            offset = solver.problem.sources.offset
            blobs = self._blobs.resolved(amplitudes)
            points, blobs, smooth = refit(self.instrument, [amplitudes[0], blobs, smooth], [1, 2, T["Lr"]], offset)
            return Solution(smooth + blobs + points, run, points, self.active(solver, gamma), estimate, offset)
        return Solution(refit(self.instrument, [smooth], [T["Lr"]])[0], run, None, self.active(solver, gamma), estimate)
