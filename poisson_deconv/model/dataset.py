"""All the observations of one sky, on one grid."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from poisson_deconv.model.grid import Grid, make_grid
from poisson_deconv.model.likelihood import Likelihood
from poisson_deconv.model.measurement import Measurement, measure
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.reasons import Reason
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.settings import Settings


class Dataset:
    """The observations of one sky, placed on one grid and scaled for the solvers.

    The solvers' unknown x is the sky times `unit`, so it counts photons at the deepest exposure,
    summed over the frames. That keeps single precision in range, and makes γ independent of the
    exposure's unit.
    """

    def __init__(
        self, observations: Sequence[Observation], settings: Settings, grid: Grid | None = None
    ) -> None:
        self.observations = list(observations)
        self.dtype = np.dtype(np.float32 if settings.precision == "single" else np.float64)
        self.grid = grid or make_grid(observations, settings)
        self.shape = self.grid.shape
        self.unit = sum(o.deepest for o in observations) or 1.0
        self.measurements = [
            measure(o, self.grid, place, self.unit, settings.boundary == "zero", self.dtype)
            for o, place in zip(observations, self.grid.places, strict=True)
        ]
        self.bands = np.zeros(len(observations), int)  # frames of one band see the same sky
        self.size = sum(o.size for o in observations)
        self.photons = float(sum(o.counts.sum() for o in observations))
        self.floor = self._floor(settings.is_adaptive)
        if self.floor:
            self.measurements = [m.lifted(self.floor) for m in self.measurements]

    def _floor(self, lenient: bool) -> float:
        """The x that stands for a sky of zero.

        It is positive where the sky has been subtracted: x ≥ 0 would otherwise keep the noise above
        zero and cut off that below, which adds flux. It is negative where the image holds a bias,
        so that the background does not have to be.
        """
        pairs = [
            (o, m) for o, m in zip(self.observations, self.measurements, strict=True) if o.size
        ]
        lowest = [float(m.likelihood.background.min()) for _, m in pairs]
        spare = [
            low if low < 0 else o.leeway * lenient
            for low, (o, _) in zip(lowest, pairs, strict=True)
        ]
        area = self.grid.upsample**2
        return min(
            (s / (area * m.blur.share) for s, (_, m) in zip(spare, pairs, strict=True)), default=0.0
        )

    def with_likelihoods(self, likelihoods: Iterable[Likelihood]) -> "Dataset":
        """A copy with the same blurs and masks, but another background or more noise."""
        other = copy.copy(self)
        pairs = zip(self.measurements, likelihoods, strict=True)
        other.measurements = [replace(m, likelihood=likelihood) for m, likelihood in pairs]
        return other

    def sky(self, image: Array, whole: bool = True) -> Array:
        """The part of x in the first frame, per unit exposure. A `whole` sky includes the floor."""
        return (image[self.grid.frame] - self.floor * whole) / self.unit

    def covered(self, chosen: Callable[[Observation], Array]) -> Array:
        """The cells in which any frame has a pixel that is so chosen."""
        pairs = zip(self.observations, self.measurements, strict=True)
        return reduce(np.add, (m.embedded(chosen(o)) for o, m in pairs)) > 0

    @cached_property
    def saturated(self) -> Array:
        """The cells in which any frame is saturated, or has lost the core of a very bright star."""
        return self.covered(lambda o: Reason.SATURATED.among(o.mask) | o.lost_cores)

    def back_project(self, values: Iterable[Array]) -> Array:
        """Carry one array from each frame back to the sky and add them up: Σ Aᵀ values."""
        pairs = zip(self.measurements, values, strict=True)
        return reduce(np.add, (measurement.blur.adjoint(part) for measurement, part in pairs))

    @cached_property
    def sensitivity(self) -> Array:
        """The share of each sky pixel's photons that is recorded."""
        return np.maximum(self.back_project(m.likelihood.weight for m in self.measurements), 0)

    @cached_property
    def coverage(self) -> Array:
        """The same for the frame that sees each pixel best, as if that frame were the only one."""
        frames = self.measurements
        shares = (m.blur.adjoint(m.likelihood.weight) / (m.blur.share or 1) for m in frames)
        return reduce(np.maximum, shares).clip(0, 1)

    @cached_property
    def sharpness(self) -> float:
        """The PSF's sqrt(Σ h²), averaged over the frames. It is about 0.66 / FWHM."""
        psfs = [m.blur.psf for m in self.measurements]
        return float(np.sqrt(sum(np.sum(h * h) / h.sum() for h in psfs) / sum(map(np.sum, psfs))))

    @property
    def given_stars(self) -> Array:
        """The (row, column) on the sky's pixels of each star that the user has given."""
        given, corner = self.observations[0].stars, [part.start for part in self.grid.places[0]]
        if given is None:
            return np.zeros((0, 2))
        return (given + corner + 0.5) * self.grid.upsample - 0.5

    @property
    def width(self) -> float:
        """The FWHM of the sharpest frame's PSF, in the sky's pixels."""
        return min(m.blur.width for m in self.measurements)

    def ratio(self, image: Array) -> Array:
        """The data over their model, carried back to the sky: Σ Aᵀ(y / (A x + background)).

        The likelihood's gradient is `sensitivity` minus this.
        """
        floor = 1e-7 * self.level
        ratios = (m.likelihood.ratio(m.blur.forward(image), floor) for m in self.measurements)
        return np.maximum(self.back_project(ratios), 0)

    def misfit(self, image: Array) -> float:
        return sum(m.likelihood.value(m.blur.forward(image)) for m in self.measurements)

    @property
    def least_misfit(self) -> float:
        """The `misfit` of a model that equals the counts."""
        return sum(m.likelihood.least_value() for m in self.measurements)

    @cached_property
    def level(self) -> float:
        """The mean of x that would explain the counts with no background; never 0."""
        recorded = sum(float(self._unit_counts(m).sum(dtype=np.float64)) for m in self.measurements)
        return (self.photons or 1.0) / (recorded or 1.0)

    def _unit_counts(self, m: Measurement) -> Array:
        """The counts that x = 1 gives."""
        return m.likelihood.weight * np.maximum(m.blur.forward(np.ones(self.shape, self.dtype)), 0)

    def first_guess(self, levels: int) -> Array:
        """The data less the background, as an x that is smoothed over about 2^levels pixels.

        Gaps in the data are filled from a broader mean, and failing that from the overall one.
        """
        excess = (
            m.likelihood.counts - m.likelihood.weight * m.likelihood.background
            for m in self.measurements
        )
        found = self.grid.refined(reduce(np.add, excess))
        depth = self.grid.refined(reduce(np.add, map(self._unit_counts, self.measurements)))
        total = np.full(self.shape, found.sum() / (depth.sum() or 1), self.dtype)
        trace = 1e-3 * float(depth.max()) or 1.0
        for scale in (levels + 2, levels):
            total = (smoothed(found, scale) + trace * total) / (smoothed(depth, scale) + trace)
        return np.maximum(total, 0)
