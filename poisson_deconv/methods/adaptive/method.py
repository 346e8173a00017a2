"""The default method: a few rounds of the paper's problem, each weighted by the one before."""

import copy
import math
from functools import partial
from typing import Any

from poisson_deconv.dictionaries.base import Band
from poisson_deconv.dictionaries.blobs import Blobs
from poisson_deconv.methods.adaptive.guess import first_estimate
from poisson_deconv.methods.adaptive.refit import refit
from poisson_deconv.methods.adaptive.weights import Weigher
from poisson_deconv.methods.base import Solution
from poisson_deconv.methods.convex import ConvexMethod
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.prox import PENALTIES
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.convex import ConvexSolver
from poisson_deconv.solvers.driver import Monitor, Run, drive

_PILOT_GAMMAS = 1.1, 0.55  # stiff at first, so that compact light goes to the sources
_TRIAL_ROUNDS = 3
_ITERATIONS = 30


class Adaptive(ConvexMethod):
    ladder = (1.5, 4, 4)

    def __init__(self, dataset: Dataset, settings: Settings) -> None:
        super().__init__(dataset, settings)
        self._blobs = Blobs(dataset.shape, dataset.dtype) if settings.has_points else None
        names = [
            name for name in settings.used_dictionary.split("+") if not (self._blobs and name == "dirac")
        ]
        self._dictionary = self.dictionary(names)
        self._weigher = Weigher(
            dataset,
            self._dictionary,
            settings.prior == "synthesis",
            PENALTIES[settings.penalty],
            self._blobs,
        )
        self._pilot: ConvexSolver | None = None

    @classmethod
    def defaults(cls, dataset: Dataset, settings: Settings) -> dict[str, Any]:
        delta = min(max(2e-3 / dataset.level**0.5, 1e-4), 1e-3)  # keeps in step with the noise
        return super().defaults(dataset, settings) | {
            "wavelet": "haar+db2",
            "n_ext": 1000,
            "delta": float(f"{delta:.1g}"),
        }

    @classmethod
    def usual_gamma(cls, dataset: Dataset, settings: Settings) -> float:
        return 0.6

    def least_active(self, band: Band, gamma: float) -> float:
        """γ has no unit here, so it counts in standard deviations of a detail coefficient."""
        return gamma * band.norm * self.dataset.level**0.5 if band.penalised else math.inf

    def _round(self, solver: ConvexSolver, gamma: float | None, monitor: Monitor, name: str) -> Run:
        if gamma is not None:
            solver.retarget(self._weigher.problem(solver.parts(), gamma))
        return drive(solver, min(_ITERATIONS, self.settings.n_ext), 0, monitor, name)

    def _run_pilot(self, monitor: Monitor) -> ConvexSolver:
        """The two rounds that every γ starts from."""
        guess = first_estimate(self.dataset, self._blobs)
        problem = self._weigher.problem(guess, _PILOT_GAMMAS[0], first=True)
        solver = self.solver(problem, self.start or guess)
        for gamma in (None, _PILOT_GAMMAS[1]):
            self._round(solver, gamma, monitor, "finding sources")
        return solver

    def solve(self, gamma: float, monitor: Monitor, trial: bool = False) -> Solution:
        solver = self._pilot or self._run_pilot(monitor)
        self._pilot = solver if trial else None
        if trial:
            dataset = self.dataset
            shared = solver.problem, dataset, self._dictionary, *dataset.measurements
            solver = copy.deepcopy(solver, {id(item): item for item in shared})
        for _ in range(_TRIAL_ROUNDS):
            run = self._round(
                solver, gamma, monitor, f"trying γ = {gamma:.3g}" if trial else "reweighting"
            )
        if trial:
            return self._refitted(solver, run, gamma)._replace(
                resume=partial(self._finish, solver, gamma)
            )
        return self._finish(solver, gamma, monitor)

    def _finish(self, solver: ConvexSolver, gamma: float, monitor: Monitor) -> Solution:
        self._pilot = None
        self._round(solver, gamma, monitor, "reweighting")
        solver.retarget(self._weigher.problem(solver.parts(), gamma))
        return self._refitted(solver, self.drive(solver, monitor), gamma)

    def _refitted(self, solver: ConvexSolver, run: Run, gamma: float) -> Solution:
        smooth, amplitudes = estimate = solver.parts()
        sources, active = solver.problem.sources, self.active(solver, gamma)
        if sources is None or amplitudes is None:
            return Solution(refit(self.dataset, [smooth], [5])[0], run, None, active, estimate)
        parts = [amplitudes[0], sources.blobs.resolved(amplitudes), smooth]
        points, blobs, smooth = refit(self.dataset, parts, [1, 2, 5], sources.offset)
        return Solution(smooth + blobs + points, run, points, active, estimate, sources.offset)
