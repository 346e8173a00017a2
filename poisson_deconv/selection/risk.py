"""The terms of GCV, measured in a way that holds at any count level.

With s² the local mean count, the residual is r = (y - m) / s, and for Poisson data the degrees
of freedom are df = Σ y ∂m/∂y / s². Both are taken through a filter G² ∝ 1 / (|H|² + 0.01) that
undoes most of the blur, so that the score follows the error of the image more than of the fit.
The Anscombe transform would not do: below one count per pixel it picks far too small a γ.
"""

import numpy as np

from poisson_deconv import fourier
from poisson_deconv.arrays import Array
from poisson_deconv.dictionaries.filters import smoothed
from poisson_deconv.model.measurement import Measurement

_NUDGE = 0.1  # of the noise
_FLOOR = 0.01
_ENOUGH_PHOTONS = 40  # for a local mean that hardly depends on any one pixel's noise


class Probe:
    """One random ±nudge of the counts: its product with the fit's response estimates the trace."""

    def __init__(self, measurement: Measurement, rng: np.random.Generator) -> None:
        m = self._measurement = measurement
        counts, valid = m.counts.astype(np.float64), m.weight > 0
        nudge = np.minimum(_NUDGE * np.sqrt(counts), counts) * rng.choice([-1, 1], counts.shape)
        self.nudged = (counts + nudge)[m.place]
        self._scale = valid / np.sqrt(_local_mean(counts, valid))
        self._probe = self._scale * np.divide(
            counts, nudge, out=np.zeros_like(counts), where=nudge != 0
        )
        # The scaled noise has a variance near 1 but not at it; df is reckoned as if it were.
        self._probe *= valid.sum() / (np.sum(counts * self._scale**2) or 1)
        kernel = m.grid.binned(fourier.inverse(m.transfer.copy(), m.grid.shape)).astype(np.float64)
        weight = 1 / (np.abs(fourier.forward(kernel / kernel.sum())) ** 2 + _FLOOR)
        self._weight = weight / fourier.inverse(weight + 0j, counts.shape)[0, 0]

    def terms(self, image: Array, nudged_image: Array) -> tuple[float, float, float]:
        """|G r|², df through G, and plain df."""
        m = self._measurement
        model, other = (m.rate(x) * m.weight for x in (image, nudged_image))
        residual, response = self._scale * (m.counts - model), self._scale * (other - model)
        return (
            float(np.sum(residual * fourier.filtered(residual, self._weight))),
            float(np.sum(self._probe * fourier.filtered(response, self._weight))),
            float(np.sum(self._probe * response)),
        )


def _local_mean(counts: Array, valid: Array) -> Array:
    """Over the smallest neighbourhood that holds enough photons."""
    mean = (counts.sum() or 1) / max(valid.sum(), 1)
    local = np.full(counts.shape, mean)
    for levels in (4, 3, 2, 1):
        total, share = smoothed(counts, levels), smoothed(valid.astype(np.float64), levels)
        area = 4 * np.pi * (4**levels - 1) / 3
        enough = (total * area > _ENOUGH_PHOTONS) | (levels == 4)
        local = np.where(enough, total / np.maximum(share, 1e-6), local)
    return local + 0.05 * mean
