"""Moffat profiles, from which the search for a PSF starts, and the profiles of stamps."""

import numpy as np

from poisson_deconv.numerics.arrays import Array


def radii(size: int, step: float) -> tuple[Array, Array]:
    y, x = np.ogrid[:size, :size]
    return (y - size // 2) * step, (x - size // 2) * step


def ring_medians(stamps: Array) -> Array:
    """For each stamp, the median at each whole radius, which takes little notice of neighbours."""
    side = stamps.shape[1]
    rings, stamps = np.rint(np.hypot(*radii(side, 1))), np.ma.masked_invalid(stamps)
    medians = [np.ma.median(stamps[:, rings == ring], axis=1) for ring in range(side // 2 + 1)]
    return np.ma.stack(medians, axis=1).filled(np.nan)


def moffat(size: int, step: float, sigma: float, stretch: Array, softness: float) -> Array:
    """A Moffat profile of about unit flux. `softness` is 1 / β, so near 0 it is a Gaussian."""
    y, x = radii(size, step)
    squared = (
        (1 - stretch[0]) * y**2 + (1 + stretch[0]) * x**2 - 2 * stretch[1] * x * y
    ) / sigma**2
    return (1 + softness * squared / 2) ** (-1 / softness) * (1 - softness) / (2 * np.pi * sigma**2)


def round_moffat(width: float) -> Array:
    """A kernel of this FWHM with the wings that seeing usually gives, which have β = 3."""
    kernel = moffat(2 * round(4 * width) + 5, 1, width / 2.498, np.zeros(2), 1 / 3)
    return kernel / kernel.sum()
