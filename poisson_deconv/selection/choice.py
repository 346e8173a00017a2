"""Solving at the given γ, at the best of a grid, or at the one that a search finds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.methods.base import Method, Solution
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.selection.criteria import CRITERIA, Score
from poisson_deconv.selection.search import best, cautions, search
from poisson_deconv.solvers.driver import Monitor


class Choice(NamedTuple):
    gamma: float
    solution: Solution
    scores: list[Score]
    warnings: list[str]


class _Interrupted(Exception):
    """Carries the estimate in hand out of a search."""


def is_scored(method: Method, gammas: Sequence[float] | None) -> bool:
    scored = method.searches and method.settings.criterion != "none"
    if gammas is not None and not scored:
        raise InputError("a sweep needs a criterion, and the method prox or pidal")
    return scored and method.dataset.size > 0


def explore(
    method: Method, evaluate: Callable[[float], Score], gammas: Sequence[float] | None
) -> bool:
    """Evaluate a sweep's grid or a search's trials; False if γ is given and there are none."""
    usual, (step, down, up) = method.usual_gamma(method.dataset, method.settings), method.ladder
    if gammas is not None:
        grid = gammas or [
            float(f"{usual * step**k:.3g}") for k in range(-min(down, 4), min(up, 4) + 1)
        ]
        for gamma in sorted(set(grid), reverse=True):  # smooth to sharp is the easier path
            evaluate(gamma)
    elif method.settings.gamma == "auto":
        search(evaluate, usual, step, down, up)
    else:
        return False
    return True


def choose_gamma(
    method: Method,
    monitor: Monitor,
    gammas: Sequence[float] | None = None,
    truth: Array | None = None,
) -> Choice:
    """The result does not depend on the other trials, so giving the chosen γ back repeats it."""
    settings, dataset = method.settings, method.dataset
    if not is_scored(method, gammas):
        gamma = (
            method.usual_gamma(dataset, settings) if settings.gamma == "auto" else settings.gamma
        )
        return Choice(gamma, method.solve(gamma, monitor), [], [])
    criterion = CRITERIA[settings.criterion](method)
    scores: list[Score] = []
    leader: list[Solution] = []

    def evaluate(gamma: float, trial: bool = True) -> tuple[Score, Solution]:
        score, solution = criterion.score(gamma, monitor, trial)
        if monitor.stop.is_set():
            solution.run.stop_reason = "interrupted"
            raise _Interrupted(Choice(gamma, solution, sorted(scores), []))
        if truth is not None:
            score = score._replace(
                mae=float(np.nanmean(np.abs(dataset.sky(solution.image) - truth)))
            )
        scores.append(score)
        if best(scores) is score:
            leader[:] = [solution]
        return score, solution

    try:
        if not explore(method, lambda gamma: evaluate(gamma)[0], gammas):
            solution = evaluate(settings.gamma, trial=False)[1]
            return Choice(settings.gamma, solution, scores, cautions(scores, searched=False))
    except _Interrupted as stop:
        return stop.args[0]
    gamma = best(scores).gamma
    solution = leader[0].resume(monitor) if leader[0].resume else method.solve(gamma, monitor)
    return Choice(gamma, solution, sorted(scores), cautions(scores, gammas is None))
