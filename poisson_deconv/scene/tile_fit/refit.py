"""Fitting the flux of an estimate, whose shapes are kept."""

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array, binned, refined
from poisson_deconv.numerics.filters import smoothed

_LEVELS = 6  # the gain varies over about 2^6 pixels


def with_true_flux(dataset: Dataset, image: Array) -> Array:
    """Multiply `image` by the slowly varying gain that makes it fit the data best.

    The shapes are kept, so no noise comes back. With the model m and a local mean S, each pass is
    a Newton step:  gain = 1 + S(x · Aᵀ(y/m - 1)) / S(x · Aᵀ(A x / m)).
    In the last pass S is the sum over the whole image, and then Σ x · Aᵀv = Σ A x · v.
    """
    floor = 1e-7 * dataset.level
    halvings = int(np.log2(np.gcd.reduce([*image.shape, 4])))
    n = 2**halvings

    def mean(values: Array) -> Array:
        return smoothed(binned(values, n), _LEVELS - halvings) / n**2

    def gain(slope: Array, curvature: Array, level: Array) -> Array:
        # Where the data say little, such as beyond the frame, the gain stays near 1.
        return np.clip(1 + slope / (curvature + 1e-3 * level + floor), 0.5, 2)

    for _ in range(2):
        _, pulls, shares = _terms(dataset, image, floor)
        slope, curvature = (mean(image * dataset.back_project(one)) for one in (pulls, shares))
        coarse = gain(slope, curvature.clip(0), mean(image))
        image = image * smoothed(refined(coarse, n), halvings)
    lights, *terms = _terms(dataset, image, floor)
    slope, curvature = (
        np.sum([np.sum(light * own) for light, own in zip(lights, one, strict=True)]) / image.size
        for one in terms
    )
    return image * gain(slope, curvature, image.mean())


def _terms(dataset: Dataset, image: Array, floor: float) -> tuple[list[Array], ...]:
    """A x, y/m - 1 and A x / m, in each frame."""
    lights, pulls, shares = [], [], []
    for m in dataset.measurements:
        lights.append(light := np.maximum(m.blur.forward(image), 0))
        pulls.append(m.likelihood.ratio(light, floor) - m.likelihood.weight)
        shares.append(m.likelihood.information(m.likelihood.rate(light) + floor) * light)
    return lights, pulls, shares
