"""Levelling the frames of a joint fit on the stars that are steady."""

import numpy as np

from poisson_deconv.numerics.arrays import Array

_FEWEST = 3
_SHARES = np.r_[0, np.geomspace(1e-3, 0.3, 26)]  # the scatters that are tried


def levelled(
    fluxes: Array, errors: Array, means: Array, steady: Array, doubts: Array
) -> tuple[Array, Array]:
    """Each star's flux in each frame and its error, over that frame's level.

    A steady star's flux f is  level · mean,  with the variance  error² + (s · mean)²,  where s is
    what the frame's PSF and flat field add. The level and s are fitted under Student's law. With
    too few steady stars the level is 1, and has the `doubts` of the frames' throughputs.
    """
    fluxes, errors = fluxes.copy(), errors.copy()
    for frame, doubt in enumerate(doubts):
        used = steady & np.isfinite(errors[:, frame]) & (means > 5 * errors[:, frame])
        level = 1.0
        if used.sum() >= _FEWEST:
            ratios, spreads = (one[used, frame] / means[used] for one in (fluxes, errors))
            level, doubt = _level(ratios, spreads)
        fluxes[:, frame] /= level
        errors[:, frame] = np.hypot(errors[:, frame] / level, doubt * fluxes[:, frame])
    return fluxes, errors


def _level(ratios: Array, spreads: Array) -> tuple[float, float]:
    """The level, and the share by which its own error and the scatter put any star in doubt."""
    variances = spreads**2 + _SHARES[:, None] ** 2
    levels = np.full((len(_SHARES), 1), np.median(ratios))
    for _ in range(10):
        weights = 5 / (4 * variances + (ratios - levels) ** 2)
        levels = np.average(ratios * np.ones_like(weights), 1, weights, keepdims=True)
    costs = np.log(variances) + 5 * np.log(4 + (ratios - levels) ** 2 / variances)
    best = int(np.argmin(costs.sum(axis=1) + np.log(weights.sum(axis=1))))
    level = max(float(levels[best, 0]), 0.1)
    return level, float(np.sqrt(2 * _SHARES[best] ** 2 + 1 / weights[best].sum())) / level
