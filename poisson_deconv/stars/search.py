"""Minimising the objective over the list of sources."""

import math

import numpy as np
from scipy import ndimage

from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars import moves
from poisson_deconv.stars.fitting import Changes, measure_frames, refit, try_changes
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.structure import light_beneath
from poisson_deconv.stars.table import nearest

ROUGH, FINE = 0.5, 0.01  # what a fit may leave ungained, while changes are tried and at the end
_QUIET = 3.0  # in the FWHM: how far a neighbourhood reaches
_WINGS = 3.0  # times the light beneath; structure beyond that is the wings of an unlisted star
_CALMER = 0.03  # the share of the structure that is left, where it was mostly unlisted stars
_NEAR, _SAME = 2.0, 0.05  # in the FWHM: how far a change reopens the questions, and is repeated
_WORTH = 300**2  # the pixels whose maps one change is worth drawing again


def search(objective: Objective, rounds: int, monitor: Monitor) -> None:
    """Add, revise and refit sources until no change pays, or for this many rounds.

    Each round asks again only near the last changes, unless those have moved what the objective
    holds fixed. They are taken to have if they touched a fifth of the list. If they are few for
    the frame's area, its maps are not drawn again, and so no source is added.
    """
    changed: Array | None = None
    earlier, is_renewed = np.zeros((0, 2)), True
    if not objective.given:
        _add_hopefully(objective, monitor)
    for _ in range(rounds):
        added = _add(objective, changed, monitor) if is_renewed else earlier[:0]
        if monitor.stop.is_set():
            break
        if not objective.dataset.bands.any():  # in bands, the trials fit each flux
            measure_frames(objective)
        rows = None
        if changed is not None:
            rows = np.flatnonzero(_near(objective, objective.stars.places, np.r_[changed, added]))
        measures = refit(objective, ROUGH, rows)
        rows = np.arange(objective.stars.size) if rows is None else rows
        revised = _made(objective, moves.revisions(objective, rows, measures), monitor)
        made = np.concatenate([added, revised])
        # Windows differ a little in their prior, so two of them can undo each other's change.
        fresh, earlier = made[~_near(objective, made, earlier, _SAME)], np.r_[earlier, made]
        if monitor.stop.is_set() or not len(fresh):
            break
        changed = fresh if len(fresh) < objective.stars.size / 5 else None
        if is_renewed := len(fresh) * _WORTH >= math.prod(objective.dataset.shape):
            objective.renew()


def _add(objective: Objective, changed: Array | None, monitor: Monitor) -> Array:
    additions = moves.additions(objective)
    if changed is not None:
        additions = additions.rows(_near(objective, additions.centres, changed))
    added = _made(objective, additions, monitor)
    if len(added):
        objective.redraw()
    return added


def _add_hopefully(objective: Objective, monitor: Monitor) -> None:
    """Add stars as if the sky of each neighbourhood were at its quietest.

    Until a source is listed it passes for structure, which would keep it off the list. The rounds
    that follow drop it if the structure turns out to be real. Among close neighbours no place is
    quiet, so a star is tried once more where listing the others has shown the sky to be smooth.
    """
    reach, before = _QUIET * objective.limits.width, np.inf
    for _ in range(2):
        prior = objective.prior
        quiet = ndimage.minimum_filter(prior.spread, 2 * round(reach) + 1, mode="wrap")
        beneath = light_beneath(objective.dataset, prior.rates).astype(quiet.dtype)
        objective.prior = prior._replace(spread=np.minimum(quiet, _WINGS * beneath))
        additions = moves.additions(objective)
        wanted = (quiet < _CALMER * before)[objective.dataset.grid.nearest(additions.centres)]
        added = _made(objective, additions.rows(wanted), monitor)
        objective.prior, before = prior, quiet
        if not len(added):
            return
        objective.renew()


def _made(objective: Objective, changes: Changes, monitor: Monitor) -> Array:
    return changes.centres[try_changes(objective, changes, ROUGH, monitor.stop)]


def _near(objective: Objective, places: Array, others: Array, widths: float = _NEAR) -> Array:
    reach, shape = widths * objective.limits.width, objective.dataset.shape
    return nearest(others, places, shape, reach, 1)[:, 0] >= 0
