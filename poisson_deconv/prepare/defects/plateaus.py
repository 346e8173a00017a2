"""Pixels that were set to one value: by saturation, by clipping, or for want of data.

The inside of such an area says nothing of its cause, so each value is judged at its rims.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from poisson_deconv.inspector.findings import Kind
from poisson_deconv.numerics.arrays import Array, finite_values
from poisson_deconv.prepare.defects.marks import AROUND

_KINDS = [Kind.FILL, Kind.SATURATED, Kind.CLIPPED]
_RIM = 4  # pixels deep
_LIKELY = -1.5  # log odds, which are never high at a rim
_IMPOSSIBLE = 30.0  # in the typical difference between near pixels
_MOST_VALUES, _FEWEST_PIXELS = 3, 4


def saturated(image: Array, level: float) -> Array:
    """Which pixels are at `level`, or nearly full from bleeding, or at the end of such a trail."""
    full = image >= 0.98 * level
    if not full.any():
        return full
    column = np.array([[0, 1, 0]] * 3, bool)
    bled = ndimage.binary_propagation(full, column, image >= 0.6 * level)
    return bled | (ndimage.binary_dilation(bled, column) & np.isfinite(image))


def _level_areas(image: Array) -> Array:
    """The middles of squares of 3×3 equal pixels."""
    across = np.zeros(image.shape, bool)
    across[:, 1:-1] = (image[:, 1:-1] == image[:, 2:]) & (image[:, 1:-1] == image[:, :-2])
    middles = np.zeros(image.shape, bool)
    middles[1:-1] = across[1:-1] & across[2:] & across[:-2]
    middles[1:-1] &= (image[1:-1] == image[2:]) & (image[1:-1] == image[:-2])
    return middles


def filled(image: Array, values: Sequence[float]) -> Array:
    """The areas that hold one of `values`, out to their thinnest tips."""
    equal = np.isin(image, values)
    if not equal.any():
        return equal
    labels, count = ndimage.label(equal, AROUND)
    return (np.bincount(labels[equal & _level_areas(image)], minlength=count + 1) > 0)[labels]


def zeroed(image: Array, step: float) -> Array:
    """The small groups of exact zeros that lie among pixels far above the noise's `step`."""
    zeros = image == 0
    if not zeros.any():
        return zeros
    labels = ndimage.label(zeros, AROUND)[0]
    beside_faint = ndimage.maximum_filter(~zeros & (image < _IMPOSSIBLE * step), 3)
    is_real = np.bincount(labels.ravel(), beside_faint.ravel()) > 0
    return zeros & ~(is_real | (np.bincount(labels.ravel()) > AROUND.size))[labels]


def suspects(samples: Sequence[Array]) -> list[float]:
    """The extremes of an image, and the values that cover most of its level areas."""
    found = np.concatenate([sample[_level_areas(sample)] for sample in samples])
    values, counts = np.unique(found, return_counts=True)
    everything = finite_values(samples)
    ends = [everything.min(), everything.max()] if everything.size else []
    return np.unique(np.r_[ends, values[np.argsort(-counts)[:_MOST_VALUES]]]).tolist()


def rims(image: Array, values: Sequence[float]) -> list[Array]:
    """For each value, the pixels that have it and lie near some that do not."""
    equals = (image == value for value in values)
    return [equal & ~ndimage.minimum_filter(equal, 2 * _RIM + 1) for equal in equals]


def votes(odds: Array, rim: Array) -> Array:
    """The number of pixels in the rim, and then how many of them look like each kind."""
    return np.r_[rim.sum(), (odds[:, rim][_KINDS] > _LIKELY).sum(axis=1)]


def verdict(votes: Array) -> Kind | None:
    best = int(np.argmax(votes[1:]))
    return _KINDS[best] if votes[1 + best] >= max(votes[0] / 2, _FEWEST_PIXELS) else None
