"""Sums over the residuals of a fit."""

from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np

from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array, Region

WILD = 6.0  # standard deviations


def residual(observation: Observation, model: Array) -> Array:
    """The data less the model over its noise, (y - m) / √m. Its variance is 1 at any count."""
    variance = observation.pixel_share * np.maximum(model, 1e-3)
    return (observation.counts - model) / np.sqrt(variance)


def flux_sums(frame: Observation, sky: Array, part: Region = np.s_[:, :]) -> tuple[float, float]:
    """Sum the data less their background, and the sky times the exposure, where there are data.

    `sky` covers that part of the frame, perhaps with finer pixels.
    """
    valid = frame.valid[part]
    counts, background, exposure, flat = (
        np.broadcast_to(values, frame.shape)[part][valid]
        for values in (frame.counts, frame.background, frame.exposure, frame.flat)
    )
    n = len(sky) // len(valid)
    binned = sky.reshape(valid.shape[0], n, valid.shape[1], n).sum(axis=(1, 3))[valid]
    data = np.sum((counts - background) / flat)
    return float(data), float(np.sum(binned * exposure, dtype=np.float64))


class Flux(NamedTuple):
    """The two `flux_sums` in one unit, and whether they leave out any pixels."""

    data: float
    result: float
    masked: bool

    @property
    def lost(self) -> float:
        return min(1 - self.result / self.data, 1) if self.data > 0 else 0.0


@dataclass(frozen=True)
class Fit:
    """Sums that describe the residuals. Those of tiles, planes and frames can be added up.

    Squared residuals are divided by max(m, 1), not by m: one photon where the model is near 0
    would otherwise outweigh the rest of the image.
    """

    pixels: float = 0
    counts: float = 0
    model: float = 0
    background: float = 0
    squares: float = 0
    expected: float = 0  # the mean of `squares` under a true model
    neighbours: float = 0  # Σ r · r′ over adjacent pixels
    shared: float = 0  # what resampling alone would give of `neighbours`
    peak_squares: float = 0  # `squares` and `expected`, over the brightest pixels
    peak_expected: float = 0
    wild: float = 0  # the number of the other pixels that are far off, and their `squares`
    wild_squares: float = 0

    @classmethod
    def of(cls, observation: Observation, model: Array, part: Region = np.s_[:, :]) -> Self:
        """The sums over `part` of an observation, which is the part that `model` covers."""
        counts, valid = observation.counts[part], observation.valid[part]
        if not valid.any():
            return cls()
        background, shift = (
            np.broadcast_to(values, observation.shape)[part]
            for values in (observation.background, observation.shift)
        )
        model = np.where(valid, model, 0).astype(np.float64)
        variance = np.maximum(model, 1)
        r = np.where(valid, counts - model, 0) / np.sqrt(observation.pixel_share * variance)
        light, noise = model - shift, np.median(model[valid]) ** 0.5
        level, high = np.quantile(light[valid], [0.5, 0.99])
        peaks = valid & (light > max(level + 20 * noise, high))
        wild, squares = ~peaks & (np.abs(r) > WILD), r**2
        sums = (
            *(valid, counts[valid], model, background[valid], squares, model / variance),
            (np.sum(r[1:] * r[:-1]) + np.sum(r[:, 1:] * r[:, :-1])) / 2,
            observation.correlation * squares,
            *(squares[peaks], (model / variance)[peaks], wild, squares[wild]),
        )
        return cls(*(float(np.sum(values)) for values in sums))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def chi2(self) -> float | None:
        """Reduced χ², with no allowance for the fit's degrees of freedom."""
        return self.squares / self.expected if self.expected > 1e-3 else None

    @property
    def faint_chi2(self) -> float | None:
        """The reduced χ² away from the brightest pixels."""
        expected = self.expected - self.peak_expected
        return (self.squares - self.peak_squares) / expected if expected > 1e-3 else None

    @property
    def correlation(self) -> float:
        return self.neighbours / self.squares if self.squares else 0.0
