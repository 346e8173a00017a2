"""ADMM with no inner loop, for either prior and the whole instrument model."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.numerics import sums, threads
from poisson_deconv.numerics.arrays import Array, aligned
from poisson_deconv.solvers.admm import kernels
from poisson_deconv.solvers.admm.likelihood import DataBlock, SourceBlock
from poisson_deconv.solvers.admm.rho import Rho, State
from poisson_deconv.solvers.convex import ConvexSolver
from poisson_deconv.solvers.driver import Step
from poisson_deconv.solvers.problem import Estimate, Problem

RELAX = 1.7
_RESCALE_EVERY = 10


class Ascent(NamedTuple):
    gradient: Array  # what the prior's duals feed back, as an image
    value: float
    gap: float
    size: float


class Descent(NamedTuple):
    """What a step of the smooth part found; all but `value` are sums of squares."""

    value: float  # the sparsity penalty
    gap: float  # primal residual
    force: float  # dual residual
    moved: float
    size: float


class Admm(ConvexSolver):
    """Splits the problem as F(K x), with K = [A; Φᵀ; I], and keeps x and the duals q:

        q̃ = prox_{ρF*}(q + ρ K x),    x̃ = x - M⁻¹ Kᵀ(2q̃ - q),    (x, q) += 1.7 · ((x̃, q̃) - (x, q)).

    With M = Kᵀ ρ K this is ADMM, and M⁻¹ is one Fourier division. It converges for any larger M,
    so where an exposure map or binning spoils the convolution, M is a convolution that bounds it.
    The duals are not scaled by ρ, so ρ and the weights can change between iterations.
    """

    def __init__(self, problem: Problem, start: Estimate, rho: Rho) -> None:
        self._smooth = start.smooth.copy()
        self._alpha: Any = None
        self._data = [DataBlock(m) for m in problem.dataset.measurements]
        self._duals = aligned(problem.dictionary.size, start.smooth.dtype)
        self._positivity = np.zeros_like(start.smooth)
        self._sources = (
            SourceBlock(start.amplitudes_for(problem.sources)) if problem.sources else None
        )
        self._rho = rho
        self._begin(problem)
        self.retarget(problem)
        if self._sources:
            self._image = self.image()

    @abstractmethod
    def _begin(self, problem: Problem) -> None:
        """Allocate the prior's own state."""

    @abstractmethod
    def _factor(self, image_metric: Array) -> None:
        """Prepare M⁻¹, given the symbol of the likelihood's and positivity's share of M."""

    @abstractmethod
    def _ascend_prior(self) -> Ascent:
        """Update the duals of the sparsity and of positivity."""

    @abstractmethod
    def _descend(self, gradient: Array, prior: Ascent) -> Descent:
        """Update the smooth part, given the likelihood's Aᵀ(2q̃ - q)."""

    def retarget(self, problem: Problem) -> None:
        self.problem, self._count = problem, 0
        self._rho.retarget(problem, self._data)
        self._set_rho()

    def _set_rho(self) -> None:
        self._rhos, self._rho_positive = self._rho.bands(), self._rho.positivity()
        metric = np.asarray(self._rho_positive, self._smooth.dtype)
        for block, rho in zip(self._data, self._rho.data(), strict=True):
            block.set_rho(rho)
            metric = metric + rho * block.measurement.blur.majorant()
        self._factor(metric)
        self._rescale_due = self._count

    def __next__(self) -> Step:
        if self._rho.adapt(
            self._count, State(self._smooth, self._alpha, self._duals, self._positivity)
        ):
            self._set_rho()
        misfit, gap, pull, step = self._iterate()
        self._count += 1
        level, pixels = self.problem.dataset.level, self._smooth.size
        size = max(step.size, 1e-6 * level**2 * pixels)
        # A perfect fit leaves no force to compare with, so a thousandth of the noise's stands in.
        dual = step.force / max(pull, 1e-6 * pixels / level)
        # Adaptive weights are estimates themselves, so precision far below the noise buys nothing.
        noise = 0 if self.problem.brightness is None else level * pixels
        residual = max(10 * ((gap + step.gap) / (size + noise)) ** 0.5, dual**0.5)
        return Step(misfit + step.value, (step.moved / size) ** 0.5, residual)

    def _ascend_data(self, rates: list[Array]) -> list[float]:
        parts = (block.ascend(rate, RELAX) for block, rate in zip(self._data, rates, strict=True))
        return [sum(column) for column in zip(*parts, strict=True)]

    def _iterate(self) -> tuple[float, float, float, Descent]:
        sources, block = self.problem.sources, self._sources
        if not (sources and block):
            data, prior = self._both(lambda: self._data_gradient(self._smooth))
            gradient, misfit, gap, pull = data
            return misfit, gap, pull, self._descend(gradient, prior)
        self._rescale_sources()

        def move_sources() -> tuple[Any, ...]:
            gradient, *terms = self._data_gradient(self._image + sources.offset)
            cost, force = block.descend(sources, gradient)
            return gradient, *terms, cost, force, sources.blobs.synthesise(block.amplitudes)

        (gradient, misfit, gap, pull, cost, force, image), prior = self._both(move_sources)
        step = self._descend(gradient, prior)
        # Light that only passes between the parts is no change to the image.
        image += self._smooth
        moved = sums.norm(np.subtract(image, self._image, out=self._image)) ** 2
        self._image = image
        step = step._replace(
            force=step.force + force, moved=moved * step.size / (sums.dot(image, image) or 1)
        )
        return misfit + cost, gap, pull, step

    def _data_gradient(self, image: Array) -> tuple[Any, ...]:
        """Aᵀ(2q̃ - q), then the sums of `DataBlock.ascend`."""
        dataset = self.problem.dataset
        rates = [m.blur.forward(image) for m in dataset.measurements]
        terms = self._ascend_data(rates)
        return dataset.back_project(rates), *terms

    def _both(self, data: Callable[[], Any]) -> list[Any]:
        """The likelihood's and the prior's halves of an iteration, which are independent."""
        return threads.together([data, self._ascend_prior], self._smooth.size)

    def _rescale_sources(self) -> None:
        """Follow the amplitudes closely at first and ever more rarely, so that M settles."""
        problem = self.problem
        if self._sources and problem.sources and self._count >= self._rescale_due:
            brightness = problem.dataset.level if problem.brightness is None else problem.brightness
            self._sources.rescale(problem.sources, problem.dataset, self._data, brightness, RELAX)
            self._rescale_due = self._count + max(_RESCALE_EVERY, self._count // 5)

    def _ascend_positivity(self, gradient: Array) -> list[float]:
        real = gradient.dtype.type
        state = self._smooth, self._positivity, real(self._rho_positive), real(RELAX), gradient
        return threads.summed(kernels.ascend_positivity, gradient.shape, *state)

    def parts(self) -> Estimate:
        amplitudes = self._sources.amplitudes.copy() if self._sources else None
        return Estimate(np.maximum(self._smooth, 0), amplitudes)
