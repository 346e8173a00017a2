"""Scoring γ on a whole image, so that the work of the best trial is not thrown away."""

from collections.abc import Sequence

from poisson_deconv.methods.base import Method, Solution
from poisson_deconv.model.truth import errors
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.selection.choice import Choice, Interrupted, choose_gamma, is_scored
from poisson_deconv.selection.criteria import CRITERIA, Score
from poisson_deconv.selection.search import best
from poisson_deconv.solvers.driver import Monitor


def solve_at_best(
    method: Method, monitor: Monitor, gammas: Sequence[float] | None, truth: Array | None
) -> tuple[Choice, Solution]:
    """The result does not depend on the other trials, so giving the chosen γ back repeats it."""
    if not is_scored(method, gammas):
        choice = choose_gamma(method, None)
        return choice, method.solve(choice.gamma, monitor)
    criterion = CRITERIA[method.settings.criterion](method)
    trial = gammas is not None or method.settings.gamma == "auto"
    leader: dict[Score, Solution] = {}

    def evaluate(gamma: float) -> Score:
        score, solution = criterion.score(gamma, monitor, trial)
        if truth is not None:
            score = score._replace(mae=errors(method.dataset.sky(solution.image), truth)["mae"])
        # An unfinished trial is kept only if there is no other.
        if not leader or (not monitor.stop.is_set() and best([*leader, score]) is score):
            leader.clear()
            leader[score] = solution
        if monitor.stop.is_set():
            raise Interrupted
        return score

    choice = choose_gamma(method, evaluate, gammas)
    ((score, solution),) = leader.items()
    if monitor.stop.is_set():
        solution.run.stop_reason = "interrupted"
    elif trial:
        solution = (
            solution.resume(monitor) if solution.resume else method.solve(score.gamma, monitor)
        )
    return choice._replace(gamma=score.gamma), solution
