"""Stars between pixel centres."""

import numpy as np

from poisson_deconv.numerics.arrays import Array


def sharpening(points: Array) -> Array:
    """A zero-sum image c such that psf * (points + c) shows each star at its true width.

    Sharing a star between two pixels, in the ratio (1 - t) : t, puts it in the right place but adds
    t(1 - t) to its variance. Left alone, the fit would dig a moat round a bright star and raise its
    flux by several percent. So c = -½ Σ ∂²(t(1 - t) · points) over the two axes.
    """
    correction = np.zeros_like(points)
    for axis in (0, 1):
        profile = points + np.roll(points, 1, 1 - axis) + np.roll(points, -1, 1 - axis)
        before, after = np.roll(profile, 1, axis), np.roll(profile, -1, axis)
        t = np.abs(after - before) / np.where(points > 0, before + profile + after, np.inf)
        excess = t * (1 - t) * points
        correction += excess - (np.roll(excess, 1, axis) + np.roll(excess, -1, axis)) / 2
    return correction
