"""Fitting the flux of an estimate, whose shapes are kept."""

from collections.abc import Callable
from functools import partial

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed

_LEVELS = 6  # the gain varies over about 2^6 pixels


def with_true_flux(dataset: Dataset, image: Array) -> Array:
    """Multiply `image` by the slowly varying gain that makes it fit the data best.

    The shapes are kept, so no noise comes back. With the model m and a local mean S, each pass is
    a Newton step:  gain = 1 + S(x · (Aᵀ(y/m) - Aᵀ1)) / S(x · Aᵀ(A x / m)).
    In the last pass, S is the mean of the whole image.
    """
    floor, local = 1e-7 * dataset.level, partial(smoothed, levels=_LEVELS)
    means: list[Callable[[Array], Array]] = [local, local, lambda x: x.mean(keepdims=True)]
    for mean in means:
        shares, ratios = [], []
        for m in dataset.measurements:
            light = np.maximum(m.blur.forward(image), 0)
            rate = m.likelihood.rate(light) + floor
            shares.append(m.likelihood.information(rate) * light)
            ratios.append(m.likelihood.ratio(light, floor))
        curvature = mean(image * np.maximum(dataset.back_project(shares), 0))
        slope = mean(image * (dataset.back_project(ratios) - dataset.sensitivity))
        # Where the data say little, such as beyond the frame, the gain stays near 1.
        prior = 1e-3 * mean(image) + floor
        image = image * np.clip(1 + slope / (curvature + prior), 0.5, 2)
    return image
