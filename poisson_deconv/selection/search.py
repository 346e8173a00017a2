"""Finding the γ with the lowest score."""

import math
from collections.abc import Callable, Sequence

from poisson_deconv.errors import InputError
from poisson_deconv.selection.criteria import Score

MOST_GAMMAS = 1000
_CLEAR_SHARE, _CLEAR_CHI2, _CLEAR_DF = 1e-3, 20, 0.05


def value(score: Score) -> float:
    return math.inf if score.gcv is None else score.gcv


def best(scores: Sequence[Score]) -> Score:
    """The lowest; among equals, as when none is defined, the smoothest."""
    return min(scores, key=lambda score: (value(score), -score.gamma))


def checked_gammas(gammas: Sequence[float]) -> list[float]:
    values = [float(gamma) for gamma in gammas]
    if not 0 < len(values) <= MOST_GAMMAS or not all(0 <= gamma <= 1e30 for gamma in values):
        raise InputError(f"gammas must be 1 to {MOST_GAMMAS} finite numbers, none negative")
    return values


def search(
    evaluate: Callable[[float], Score], start: float, step: float, down: int, up: int
) -> None:
    """Look for the γ with the lowest score, in at most `down` or `up` steps from `start`.

    It walks downhill by factors of `step` until the score rises again. It then tries the lowest
    point of the parabola through the last three scores.
    """
    scores: dict[float, Score] = {}

    def at(place: float) -> float:
        if place not in scores:
            scores[place] = evaluate(float(f"{start * step**place:.3g}"))
        return value(scores[place])

    place = 1 if at(1) <= at(0) else 0
    direction = 1 if place else -1
    while -down <= place + direction <= up:
        ahead, here = at(place + direction), at(place)
        if ahead >= here and math.isfinite(here):
            curvature = at(place - 1) - 2 * here + at(place + 1)
            if 0 < curvature < math.inf:
                shift = (at(place - 1) - at(place + 1)) / (2 * curvature)
                if abs(shift) > 0.25:
                    at(place + shift)
            break
        place += direction


def climb(
    evaluate: Callable[[float], Score], rungs: Sequence[float], start: float, pixels: int
) -> bool:
    """Try `start` and the rungs on both sides, then go on downhill while the fall is clear.

    A score over n pixels is about χ² / n. A fall counts if it is well above what chance gives,
    which grows with df. Towards more smoothing of data that are noisier than stated, any fall
    counts. Returns False if the rungs ran out while the score still fell.
    """
    middle = rungs.index(start)
    scores = {place: evaluate(rungs[place]) for place in (middle, middle + 1, middle - 1)}
    place = rungs.index(best(list(scores.values())).gamma)
    direction = place - middle
    while direction:
        here, before = scores[place], scores[place - direction]
        chance = _CLEAR_SHARE + (_CLEAR_CHI2 + _CLEAR_DF * (here.df or 0)) / pixels
        chance *= not (here.noisy and direction > 0)
        if here.gcv is not None and here.gcv >= (1 - min(chance, 0.05)) * value(before):
            break
        place += direction
        if not 0 <= place < len(rungs):
            return False
        scores[place] = evaluate(rungs[place])
    return True
