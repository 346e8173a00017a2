"""ADMM's blocks for the likelihood and for the compact sources."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics import sums, threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox import poisson
from poisson_deconv.solvers.admm import kernels
from poisson_deconv.solvers.problem import Sources

_SOURCE_SEED = 0.135  # the share of the local brightness that an empty atom counts as, in its step


class DataBlock:
    """The dual of one measurement's likelihood: q → response - y / rate."""

    def __init__(self, measurement: Measurement) -> None:
        self.measurement = m = measurement
        self.dual = np.zeros_like(m.likelihood.counts)
        self.rho = 1.0
        self.steps = np.ones_like(m.likelihood.counts[:1])  # per pixel, and nowhere above rho
        self._ratios = np.empty_like(m.likelihood.counts)
        self._saturated, self.curvature = m.likelihood.least_value(), m.likelihood.curvature()

    def set_rho(self, rho: float) -> None:
        self.rho = rho
        self.steps = np.full_like(self.dual[:1], rho)

    def ascend(self, rates: Array, relax: float) -> tuple[float, float, float]:
        """rates ← 2q̃ - q. Returns f₁, the primal residual and Σ q²."""
        misfit, gap, size = threads.summed(partial(self._rows, rates, relax), rates.shape)
        return misfit + self._saturated, gap, size

    def _rows(self, rates: Array, relax: float, start: int, stop: int) -> tuple[float, ...]:
        m, ratios = self.measurement, self._ratios
        state = self.dual, self.steps, m.blur.dtype.type(relax), ratios
        excess, *rest = poisson.ascend(
            rates,
            m.likelihood.counts,
            m.likelihood.response,
            m.likelihood.background,
            *state,
            start,
            stop,
        )
        # NumPy's logarithm is vectorised, and the compiler's is not.
        logs = np.log(ratios[start:stop], out=ratios[start:stop])
        return excess - sums.flat_dot(m.likelihood.counts[start:stop].ravel(), logs.ravel()), *rest


class SourceBlock:
    """The amplitudes take a gradient step with a length of their own at each pixel.

    For any v > 0, steps τ = v / Bᵀ Aᵀ(σ̃ · A B v) are safe with dual steps σ (Schur's test),
    where σ̃ = σ / (1 - σ/ρ) leaves room for the smooth part. With v near the amplitudes, a star
    moves in proportion to its flux, as under Richardson-Lucy, however far above the sky it is.
    """

    def __init__(self, amplitudes: Array) -> None:
        self.amplitudes = amplitudes
        self._steps: list[Array] = []

    def rescale(
        self,
        sources: Sources,
        dataset: Dataset,
        blocks: Sequence[DataBlock],
        brightness: Array | float,
        relax: float,
    ) -> None:
        # In units of the likelihood's curvature, 1 / model. A small dual step allows long steps in
        # the amplitudes: a wide PSF needs them, and under a sharp one they leave fluxes swinging.
        dual_step = float(np.clip(1.3 * dataset.sharpness**2, 0.03, 0.15))
        scale = self.amplitudes + _SOURCE_SEED * brightness
        image = sources.blobs.synthesise(scale)
        loads = []
        for block in blocks:
            m = block.measurement
            rate = np.maximum(m.blur.forward(image), 1e-6 * dataset.level)
            wanted = dual_step * np.maximum(m.likelihood.response, 1e-4) / rate
            block.steps = np.minimum(wanted, block.rho / 2, dtype=m.blur.dtype)
            loads.append(block.steps / (1 - block.steps / block.rho) * rate)
        load = np.maximum(dataset.back_project(loads), 1e-2 * dual_step)
        self._steps = [
            relax * v / part for v, part in zip(scale, sources.blobs.analyse(load), strict=True)
        ]

    def descend(self, sources: Sources, gradient: Array) -> tuple[float, float]:
        """Returns the sources' cost and their squared dual residual."""
        maps = self.amplitudes, sources.blobs.analyse(gradient), sources.weights, self._steps
        values, forces = zip(
            *(
                threads.summed(kernels.descend_sources, gradient.shape, *size)
                for size in zip(*maps, strict=True)
            ),
            strict=True,
        )
        return sum(values), sum(forces)
