"""One observation on the grid: a blur, and a likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.model.grid import Grid
from poisson_deconv.model.likelihood import Likelihood
from poisson_deconv.model.observation import Observation, Variation
from poisson_deconv.model.varying_blur import VaryingBlur
from poisson_deconv.numerics.arrays import Array, Region


@dataclass(frozen=True)
class Measurement:
    """One frame's blur and likelihood.

    place: where the frame lies among the grid's detector pixels.
    flat: the response on the frame's own pixels, including the masked ones.
    """

    blur: Blur
    likelihood: Likelihood
    place: Region
    flat: Array

    def lifted(self, floor: float) -> "Measurement":
        """A copy in which the light of a constant sky has moved from the background into x."""
        blur, likelihood = self.blur, self.likelihood
        light: Any = floor * blur.share * blur.grid.upsample**2
        if blur.exposure is not None:
            light = blur.forward(np.full(blur.grid.shape, floor, blur.dtype))
        background = np.maximum(likelihood.background - light, 0)
        return replace(self, likelihood=likelihood._replace(background=background))

    def rate(self, image: Array) -> Array:
        """The blurred sky plus the background, before the detector's response."""
        return self.likelihood.rate(self.blur.forward(image))

    def expected(self, image: Array, masked: bool = True) -> Array:
        return self.counts_at(self.rate(image), masked)

    def counts_at(self, rate: Array, masked: bool = True) -> Array:
        """The predicted counts on the observation's own pixels; if `masked`, 0 on the bad ones."""
        return rate[self.place] * (self.likelihood.weight[self.place] if masked else self.flat)


def measure(
    observation: Observation, grid: Grid, place: Region, unit: float, dark: bool, dtype: Any
) -> Measurement:
    """Put an observation on the grid.

    `unit` is the exposure at which x counts photons. If `dark`, the sky beyond the frame gives no
    light.
    """

    def embedded(values: Array) -> Array:
        out = np.zeros(grid.cells, dtype)
        out[place] = values
        return out

    flat = np.broadcast_to(observation.flat, observation.shape)
    peak = float(flat.max()) or 1.0
    background = observation.background * peak / np.where(flat > 0, flat, peak)
    likelihood = Likelihood(
        embedded(observation.counts),
        _compact(embedded(observation.valid * (flat / peak))),
        _compact(grid.extended(background, place).astype(dtype)),
    )
    exposure = np.broadcast_to(observation.exposure, observation.shape)
    deepest = float(exposure.max()) or 1.0
    relative = grid.extended((exposure / deepest).astype(dtype), place)
    if dark:
        relative[grid.observed[0] :] = relative[:, grid.observed[1] :] = 0
    share, exposed = peak * deepest / unit, None if relative.min() == 1 else grid.refined(relative)
    psf = (observation.psf * share).astype(dtype)
    if observation.variation:
        kernels, maps = observation.variation
        maps = np.array([grid.refined(grid.extended(one, place)) for one in maps], dtype)
        blur: Blur = VaryingBlur(
            grid, psf, exposed, Variation((kernels * share).astype(dtype), maps)
        )
    else:
        blur = Blur(grid, psf, exposed)
    return Measurement(blur, likelihood, place, np.asarray(observation.flat / peak, dtype))


def _compact(values: Array) -> Array:
    return values[:1].copy() if values.min() == values.max() else values
