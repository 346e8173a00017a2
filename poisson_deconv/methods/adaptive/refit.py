"""Small corrections to an estimate, which keep its shapes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed

_LEVELS = 6  # the gain varies over about 2^6 pixels


def with_gaps_filled(dataset: Dataset, image: Array) -> Array:
    """Replace `image` by its mean round about, wherever the data see little of the sky."""
    seen = dataset.sensitivity
    sure = np.clip(seen / (0.5 * smoothed(seen, 3) + 0.02), 0, 1) ** 2
    around = (smoothed(image * sure, 2) + 1e-3 * image) / (smoothed(sure, 2) + 1e-3)
    # Beyond the frame a bright pixel may stand for a real source, whose light falls inside.
    sure[dataset.grid.observed[0] * dataset.grid.upsample :] = 1
    sure[:, dataset.grid.observed[1] * dataset.grid.upsample :] = 1
    return sure * image + (1 - sure) * around


def without_scars(
    dataset: Dataset, image: Array, light: Sequence[Array], variance: Sequence[Array]
) -> Array:
    """Level out the dips and bumps that fitted stars leave in the image beneath them.

    A dip is filled wherever the stars' `light` outshines it. A dip under a slightly brighter star
    fits the data as well as no dip does, and it is far less likely. It is filled only to the lowest
    level near by, since the gap between two spiral arms is real. A bump is removed only where it is
    smaller than the error in the starlight, whose square is `variance`.
    """
    side = 2 * int(0.6 * dataset.width / dataset.grid.upsample + 1) + 1

    def trust(glare: Array, level: Array) -> Array:
        ratio = dataset.grid.refined(ndimage.maximum_filter(glare, side) / (level + 1e-9))
        return ((1 + ratio**2) ** -2).astype(image.dtype)

    rates = np.sum([m.rate(image) for m in dataset.measurements], axis=0)
    errors = np.sum(np.sqrt(variance), axis=0)
    dips, bumps = trust(np.sum(light, axis=0) + errors, rates), trust(errors, rates)
    total, weight = (
        sum(0.1**k * smoothed(values, k + 2) for k in range(4)) for values in (image * dips, dips)
    )
    mean, reach = total / (weight + 1e-20), 2 * round(3 * dataset.width) + 1
    lowest = ndimage.minimum_filter(np.where(dips > 0.95, image, np.inf), reach, mode="wrap")
    lowest = smoothed(np.minimum(lowest, mean), 1)
    rise, fall = np.maximum(lowest - image, 0), np.maximum(image - mean, 0)
    return image + rise * (1 - dips) - fall * (1 - bumps)


def with_true_flux(dataset: Dataset, image: Array) -> Array:
    """Multiply `image` by the slowly varying gain that makes it fit the data best.

    The shapes are kept, so no noise comes back. With the model m and a local mean S, each pass is
    a Newton step:  gain = 1 + S(x · (Aᵀ(y/m) - Aᵀ1)) / S(x · Aᵀ(A x / m)).
    In the last pass, S is the mean of the whole image.
    """
    floor, local = 1e-7 * dataset.level, partial(smoothed, levels=_LEVELS)
    means: list[Callable[[Array], Array]] = [local, local, lambda x: x.mean(keepdims=True)]
    for mean in means:
        blurred = [np.maximum(m.blur.forward(image), 0) for m in dataset.measurements]
        shares = (
            m.likelihood.information(m.likelihood.rate(z) + floor) * z
            for m, z in zip(dataset.measurements, blurred, strict=True)
        )
        curvature = mean(image * np.maximum(dataset.back_project(shares), 0))
        slope = mean(image * (dataset.ratio(image) - dataset.sensitivity))
        # Where the data say little, such as beyond the frame, the gain stays near 1.
        prior = 1e-3 * mean(image) + floor
        image = image * np.clip(1 + slope / (curvature + prior), 0.5, 2)
    return image
