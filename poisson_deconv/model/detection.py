"""Whether a frame shows anything but a flat sky."""

import numpy as np
from scipy.special import rel_entr

from poisson_deconv.model.observation import Observation

DETECTED = 1.5  # the `peak_signal` that noise passes in about one frame of ten thousand


def peak_signal(seen: Observation) -> float:
    """By how many standard deviations the strongest feature passes what noise would give.

    In square blocks of every side 2ᵏ, the counts y are compared with those e of a flat sky. Of n
    blocks, the greatest √(2 (y log(y / e) - y + e)) is about √(2 log n) by chance.
    """
    response, background = (
        np.where(seen.valid, one, 0.0) for one in (seen.flat * seen.exposure, seen.background)
    )
    level = (seen.counts.sum() - background.sum()) / (response.sum() or 1)
    sums, best = np.array([seen.counts, np.maximum(background + level * response, 0)]), -np.inf
    while sums[0].size > 1:
        counts, expected = sums
        deviance = 2 * (rel_entr(counts, np.maximum(expected, 1e-9)) - counts + expected)
        best = max(best, np.sqrt(max(deviance.max(), 0)) - np.sqrt(2 * np.log(counts.size)))
        for axis in (1, 2):
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], 2), axis)
    return float(best)
