"""From the inspector's odds to the pixels that are left out."""

import numpy as np
from scipy import ndimage

from poisson_deconv.inspector.findings import Kind
from poisson_deconv.model.reasons import BITS, Reason
from poisson_deconv.numerics.arrays import Array

# The log odds at which a defect is sure, at which it is worth trying, and to which it extends.
_SURE, _LIKELY, _BESIDE = 1.5, -1.0, -2.5
UNTRIED = BITS(2**14)  # marks a defect that counts only once the PSF has failed to explain it
_APART = 1.5  # by which the log odds of the pixels beside a line fall short of its own
RUN = 15  # pixels along a line, most of which must look like one
AROUND = np.ones((3, 3), bool)


def marked(odds: Array, least: float = _LIKELY, beside: float = _BESIDE) -> Array:
    """The pixels of one kind, from the log odds of each."""
    seeds = odds > least
    if not seeds.any():
        return seeds
    labels, count = ndimage.label(odds > beside, AROUND)
    return (np.bincount(labels[seeds], minlength=count + 1) > 0)[labels]


def marks(odds: Array, valid: Array) -> Array:
    """The reasons for the kinds of defect that a pixel's own surroundings show."""
    full, hot, dark = np.where(valid, odds[[Kind.SATURATED, Kind.HIT, Kind.LOW]], -np.inf)
    reasons = Reason.SATURATED.on(marked(full, _SURE))
    reasons |= Reason.LINE.on((_along(odds[Kind.LINE]) > _LIKELY) & valid & (reasons == 0))
    # A dark clump hides its own middle, so it extends further.
    for reason, own, beside in ((Reason.HIT, hot, _BESIDE), (Reason.LOW, dark, 2 * _BESIDE)):
        found = marked(own, beside=beside) & (reasons == 0)
        reasons |= reason.on(found) | UNTRIED * (found & (own < _SURE))
    return reasons


def _along(odds: Array) -> Array:
    """The median along each pixel's row or column, so that a line goes on behind a star."""
    best = np.full(odds.shape, -np.inf, np.float32)
    for turn in (np.asarray, np.transpose):
        rows = np.flatnonzero((turn(odds) > _LIKELY).sum(axis=1) > RUN // 3)
        medians = np.full(turn(odds).shape, -np.inf, np.float32)
        medians[rows] = ndimage.median_filter(turn(odds)[rows], (1, RUN), mode="reflect")
        if rows.size:  # the pixels beside a line look a little like one too
            medians[medians < ndimage.maximum_filter1d(medians, 5, 0) - _APART] = -np.inf
            turn(best)[:] = np.maximum(turn(best), medians)
    return best
