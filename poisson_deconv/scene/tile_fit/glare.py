"""The extended light under bright stars and in gaps, where the data show only its broad shape."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.guide.predict import KnownStars
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed

_LEVELS = 4
_MASKED = 100.0  # times the stars' variance, where there are no data
_DARK = 0.15  # the share of the exposure below which the sky is hidden likewise
_ALIKE = 100.0  # the power of a detail, over that of the broader ones on which it stands


def _information(dataset: Dataset, variances: Sequence[Array]) -> Array:
    pairs = zip(dataset.measurements, variances, strict=True)
    total = np.array([m.blur.share**2 / variance for m, variance in pairs], np.float32).sum(axis=0)
    return dataset.grid.refined(total) * dataset.grid.upsample**2


def beneath_glare(dataset: Dataset, sky: Array, stars: KnownStars) -> Array:
    """The `sky` without the details that the noise of these stars would hide.

    Means of it at each scale are weighted by the inverse variance w. The detail d between two of
    them is multiplied by p / (p + v), where v is the variance that the stars add to the finer
    mean. The power p is d², and more on top of broader details such as a quasar's host.
    Far from any star v is 0, and nothing changes.
    """
    exposures = [m.blur.exposure for m in dataset.measurements]
    exposed = np.max([np.broadcast_to(1 if e is None else e, sky.shape) for e in exposures], axis=0)
    if exposed.min() > _DARK and not any(doubt.any() for doubt in stars.doubts):
        return sky
    alone = [m.rate(sky) + 1e-3 for m in dataset.measurements]
    frames = zip(dataset.measurements, alone, stars.light, stars.doubts, strict=True)
    lit = [
        rate + (light + doubt).clip(0) * np.where(m.likelihood.response > 0, 1, _MASKED)
        for m, rate, light, doubt in frames
    ]
    weight, clear = _information(dataset, lit), _information(dataset, alone)
    weight *= (exposed / _DARK).clip(0.1, 1).astype(np.float32) ** 2
    total, finer, scales = weight * sky, sky, []
    for level in range(_LEVELS):
        area = 1 + 4 * np.pi * (4**level - 1) / 3
        variance = (1 / weight - 1 / clear).clip(0) * (area + dataset.sharpness**-2) / area**2
        total, weight, clear = (smoothed(x, level + 1, level) for x in (total, weight, clear))
        scales.append((finer - total / weight, variance))
        finer = total / weight
    kept = np.zeros_like(sky)
    for detail, variance in reversed(scales):
        power = detail**2 + _ALIKE * kept.clip(0) ** 2
        kept += detail * (1 - variance / (power + variance + 1e-30))
    return np.maximum(finer + kept, 0).astype(sky.dtype)
