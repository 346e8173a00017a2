"""Filling the parts of an image that are in doubt from those round them."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed

_BROADER = 0.02  # small, or a galaxy far off would outweigh the few trusted pixels near by


def filled(image: Array, trust: Array, levels: int) -> Array:
    """From coarse to fine,  x ← (S(trust · image) + w · x) / (S(trust) + w).

    S is a smoothing, and the broader estimate has the weight  w = `_BROADER` · (1 - S(trust)).
    """
    trust = trust.astype(np.float32).clip(1e-20)
    scales = [(image * trust, trust)]
    for level in range(levels):
        total, weight = scales[-1]
        scales.append((smoothed(total, level + 1, level), smoothed(weight, level + 1, level)))
    result = np.divide(*scales.pop())
    for total, weight in reversed(scales):
        rest = _BROADER * (1 - weight)
        result = (total + rest * result) / (weight + rest)
    return result.astype(image.dtype)
