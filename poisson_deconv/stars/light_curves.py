"""Levelling the frames of a joint fit on the stars that are steady."""

import numpy as np

from poisson_deconv.numerics.arrays import Array

_FEWEST, _VARIES = 3, 3.0  # stars, and standard deviations
# The pairs of k and s that are tried.
_FACTORS, _SHARES = np.reshape(
    np.meshgrid(np.geomspace(1, 6, 10), np.r_[0, np.geomspace(1e-3, 0.3, 26)]), (2, -1, 1)
)
_SLOPE = 0.02  # by which the level may differ for stars ten times as bright
_MOST = 150  # stars, the best of which decide


def levelled(
    fluxes: Array, errors: Array, means: Array, steady: Array, doubts: Array
) -> tuple[Array, Array]:
    """Each star's flux in each frame and its error, over that frame's level.

    A steady star's flux is  level · mean,  with the variance  (k · error)² + (s · mean)²,  where s
    is what the frame's PSF and flat field add. Bright and faint stars weigh the PSF differently, so
    the level is linear in log mean. All of these are fitted under Student's law. With too few
    steady stars the level is 1, and has the `doubts` of the frames' throughputs.
    """
    fluxes, errors = fluxes.copy(), errors.copy()
    for frame, doubt in enumerate(doubts):
        rows = np.flatnonzero(steady & (means > 5 * errors[:, frame]))
        rows = rows[np.argsort(errors[rows, frame] / means[rows])[:_MOST]]
        level, factor = np.ones(len(means)), 1.0
        if len(rows) >= _FEWEST:
            logs = np.log10(means.clip(means[rows].min(), means[rows].max()))
            design = np.c_[level, logs - np.median(logs[rows])]
            ratios, spreads = (one[rows, frame] / means[rows] for one in (fluxes, errors))
            terms, covariance, weights, factor, share = _fitted(design[rows], ratios, spreads)
            level, variance = design @ terms, np.sum(design @ covariance * design, axis=1)
            # Each star is left out of its own level, which would take in some of any real change.
            rest = np.maximum(1 - weights * variance[rows], 1e-6)
            level[rows] -= (ratios - level[rows]) * (1 / rest - 1)
            variance[rows] /= rest
            level = np.maximum(level, 0.1)
            doubt = np.sqrt(share**2 + variance) / level
        fluxes[:, frame] /= level
        errors[:, frame] = np.hypot(factor * errors[:, frame] / level, doubt * fluxes[:, frame])
    return fluxes, errors


def varies(fluxes: Array, errors: Array) -> Array:
    """Which stars have a frame that clearly differs from their mean."""
    weights = np.nan_to_num(errors**-2.0) + 1e-300
    misses = np.nan_to_num(fluxes) - np.average(np.nan_to_num(fluxes), 1, weights, keepdims=True)
    return np.max(misses**2 * weights, axis=1) > _VARIES**2


def _fitted(
    design: Array, ratios: Array, spreads: Array
) -> tuple[Array, Array, Array, float, float]:
    """The level's terms and their covariance, the stars' weights, k and s."""
    variances = (_FACTORS * spreads) ** 2 + _SHARES**2
    misses = ratios - np.median(ratios)
    for _ in range(10):
        weights = 5 / (4 * variances + misses**2)
        weighted = design.T * weights[:, None]
        covariances = np.linalg.inv(weighted @ design + np.diag([0, _SLOPE**-2]))
        terms = (covariances @ weighted) @ ratios
        misses = ratios - terms @ design.T
    costs = np.sum(np.log(variances) + 5 * np.log(4 + misses**2 / variances), axis=1)
    best = np.argmin(costs - np.linalg.slogdet(covariances)[1])
    # Student's law with four degrees of freedom has twice the variance of its scale.
    return (
        terms[best],
        covariances[best],
        weights[best],
        _FACTORS[best, 0],
        2**0.5 * _SHARES[best, 0],
    )
