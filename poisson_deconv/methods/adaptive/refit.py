"""Giving back the flux that the penalties took."""

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed

_PASSES = 3


def refit(
    dataset: Dataset, parts: list[Array], levels: list[int], offset: Array | float = 0.0
) -> list[Array]:
    """Multiply each part by a gain that maximises the likelihood and varies over 2^level pixels.

    An l1 penalty lowers the total flux by its own value, and a star by its threshold. The shapes
    are kept, so no noise comes back. Each pass is a Newton step on the gain of one part p:
    g = 1 + S(p · (Aᵀ(y/m) - Aᵀ1)) / S(p · Aᵀ(A p / m)), where S is a local mean.
    """
    parts, floor = list(parts), 1e-7 * dataset.level
    for _ in range(_PASSES):
        for index, level in enumerate(levels):
            part, image = parts[index], sum(parts[1:], parts[0]) + offset
            if not part.any():
                continue
            shares = (
                m.likelihood.response
                * np.clip(m.blur.forward(part) / np.maximum(m.rate(image), floor), 0, 1)
                for m in dataset.measurements
            )
            curvature = smoothed(part * np.maximum(dataset.back_project(shares), 0), level)
            slope = smoothed(part * (dataset.ratio(image) - dataset.sensitivity), level)
            # Where the data say little, such as beyond the frame, the gain stays near 1.
            prior = 1e-3 * smoothed(part, level) + floor
            parts[index] = part * np.clip(1 + slope / (curvature + prior), 0.5, 2)
    return parts
