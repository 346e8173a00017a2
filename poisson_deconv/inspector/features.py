"""What the inspector sees of an image. None of it depends on the image's unit or zero."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filling import filled
from poisson_deconv.numerics.filters import Separable, smoothed
from poisson_deconv.numerics.squashing import squashed

FEATURES, CONDITIONS = 16, 3
# The fourth difference, which along both axes passes white noise and hardly any sky.
FINEST = np.array([1, -4, 6, -4, 1]) / 70**0.5
_MOST_PIXELS = 100_000  # of a frame, from which its scales are taken
_LARGEST = 1e15  # in units of the scale, so that single precision holds every feature


class Scales(NamedTuple):
    """A few levels of a whole frame, in its own unit.

    step: the typical difference between near pixels. It is of the order of the noise.
    dark: the level of its darker parts.
    least, most: its extreme values.
    """

    step: float
    dark: float
    least: float
    most: float

    @classmethod
    def of(cls, samples: Sequence[Array]) -> "Scales":
        """From parts of the frame that are NaN where masked. The step is 0 if all are constant."""
        stride = sum(part.size for part in samples) // _MOST_PIXELS + 1
        values, sizes = (
            np.concatenate([each[np.isfinite(each)] for each in parts])
            for parts in (
                samples,
                [np.abs(p[::stride, n:] - p[::stride, :-n]) for p in samples for n in (1, 3)]
                + [np.abs(p[n:, ::stride] - p[:-n, ::stride]) for p in samples for n in (1, 3)],
            )
        )
        if not values.size:
            return cls(0.0, 0.0, 0.0, 0.0)
        sizes = sizes[sizes > 0]
        # A geometric mean takes little notice of stars, and leaving out zeros none of empty areas.
        least = 1e-4 * np.quantile(sizes, 0.9) if sizes.size else 0
        step = np.exp(np.log(sizes + least).mean()) if sizes.size else 0
        dark = np.quantile(values[::stride], 0.2)
        return cls(*map(float, (step, dark, values.min(), values.max())))


def conditions(scales: Scales, width: float | None) -> Array:
    """The inputs that hold for the whole frame, where `width` is the PSF's FWHM if it is known."""
    span = math.log1p((scales.most - scales.dark) / scales.step)
    facts = [math.log(width / 3) if width else 0, 1 if width else -1, 0.4 * (span - 4)]
    return np.array(facts, np.float32).reshape(1, CONDITIONS, 1, 1)


def features(image: Array, scales: Scales) -> Array:
    """For an image that is NaN where masked. It is filtered as if it were periodic."""
    valid = np.isfinite(image)
    seen = valid.astype(np.float32)
    with np.errstate(over="ignore"):
        values = np.where(valid, (image - scales.dark) / scales.step, 0).clip(-_LARGEST, _LARGEST)
    values = values.astype(np.float32)
    if not valid.all():
        values = np.where(valid, values, filled(values, seen, 3))

    def filtered(source: Array, *taps: float) -> Array:
        return Separable(np.array(taps), 1, source.shape, np.float32)(source, np.empty_like(source))

    blurs = [filtered(values, 0.25, 0.5, 0.25)]
    for level in range(3):
        blurs.append(smoothed(blurs[-1], level + 1, level))
    bands = [fine - coarse for fine, coarse in zip([values, *blurs], blurs, strict=False)]
    finest = filtered(values, *FINEST)
    cover = smoothed(seen, 1) + 0.01
    sizes = [
        smoothed(np.abs(band) * seen, 1) / cover + 1e-3
        for band in (finest, 1.3 * bands[0], 8 * bands[1])
    ]
    contrasts = [
        values,
        2 * bands[0],
        8 * bands[1],
        8 * bands[2],
        12 * bands[3],
        2 * bands[0] / sizes[1],
        10 * bands[0] / (np.abs(values - blurs[3]) + 3),
        10 * bands[1] / (np.abs(blurs[1]) + 3),
    ]
    ties = sum(
        (image == np.roll(image, by, axis)).view(np.uint8) for by in (1, -1) for axis in (0, 1)
    )
    most = max(scales.most, float(np.max(image, where=valid, initial=-np.inf))) - scales.dark
    height = np.clip(values / (most / scales.step + 1e-6), -0.5, 1)
    plain = [
        *(0.7 * np.log(size) for size in sizes),
        2 * height,
        2 * height**8,
        0.5 * ties,
        image == scales.least,
    ]
    found = np.empty((1, FEATURES, *image.shape), np.float32)
    found[:, : len(contrasts)] = 0.6 * squashed([one[None, None] for one in contrasts])
    found[0, len(contrasts) :] = [*plain, 2 * (1 - seen)]
    return found
