"""Measures of how a picture looks, which the errors do not show."""

import numpy as np
from scipy.ndimage import gaussian_filter

from poisson_deconv.numerics.arrays import Array


def squareness(image: Array) -> float:
    """Σ |g| cos(4 · angle) / Σ |g|, with g the gradient of √image at σ = 1.5 pixels.

    It is 0 if edges point every way, and 1 if they all lie along the rows and the columns.
    """
    root = np.sqrt(np.maximum(image, 0))
    down, across = (gaussian_filter(root, 1.5, order) for order in ((1, 0), (0, 1)))
    size = np.hypot(down, across)
    return float(np.sum(size * np.cos(4 * np.arctan2(down, across))) / size.sum())
