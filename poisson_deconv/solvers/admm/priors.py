"""ADMM's linear step for each prior."""

import numpy as np

from poisson_deconv.numerics import fourier, sums, threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.admm import kernels
from poisson_deconv.solvers.admm.iteration import RELAX, Admm, Ascent, Descent
from poisson_deconv.solvers.admm.rho import Rho
from poisson_deconv.solvers.problem import Estimate, Problem


class AnalysisAdmm(Admm):
    """M = ρ AᵀA + Φ ρ Φᵀ + ρ₊."""

    def _begin(self, problem: Problem) -> None:
        pass

    def _factor(self, image_metric: Array) -> None:
        metric = image_metric + self.problem.dictionary.gram(self._rhos)
        self._gain = (RELAX / metric).astype(self._smooth.dtype)

    def _ascend_prior(self) -> Ascent:
        problem = self.problem
        gradient, value, gap = problem.dictionary.sweep(
            self._smooth, self._duals, problem.weights, problem.penalty, self._rhos, RELAX
        )
        negative, size = self._ascend_positivity(gradient)
        return Ascent(gradient, value, gap + negative, size)

    def _descend(self, gradient: Array, prior: Ascent) -> Descent:
        total, value, gap, size = prior
        total += gradient
        step = fourier.filtered(total, self._gain)
        self._smooth -= step
        return Descent(value, gap, sums.dot(total, total), sums.dot(step, step), size)

    def coefficients(self) -> Array:
        return self.problem.dictionary.analyse(self.parts()[0])


class SpectralAdmm(AnalysisAdmm):
    """Where A is one plain convolution, x stays in Fourier space: four FFTs in place of six."""

    def _begin(self, problem: Problem) -> None:
        self._transfer = problem.dataset.measurements[0].blur.transfer
        self._spectrum = fourier.forward(self._smooth)
        self._blurred = self._spectrum * self._transfer

    def _iterate(self) -> tuple[float, float, float, Descent]:
        shape, real = self._smooth.shape, self._smooth.dtype
        rates = fourier.inverse(self._blurred, shape)
        misfit, data_gap, pull = self._ascend_data([rates])
        self._blurred = fourier.forward(rates)
        gradient, value, gap, size = self._ascend_prior()
        prior = fourier.forward(gradient)
        pairs = (a.view(real) for a in (self._spectrum, prior, self._blurred, self._transfer))
        force, moved = threads.summed(kernels.descend_spectrum, shape, *pairs, self._gain)
        self._smooth = fourier.inverse(prior, shape)
        return (
            misfit,
            data_gap,
            pull,
            Descent(value, gap, force / rates.size, moved / rates.size, size),
        )


class SynthesisAdmm(Admm):
    """M = ρ + Φᵀ C Φ with C = ρ AᵀA + ρ₊, inverted by Woodbury's identity:

    M⁻¹(Φᵀg + ρh) = h + Φᵀr / ρ,  where  r = (g - C Φh) / (1 + C Φ ρ⁻¹ Φᵀ).
    """

    def _begin(self, problem: Problem) -> None:
        dictionary = problem.dictionary
        inverse_gram = 1 / np.asarray(
            dictionary.gram([1.0] * len(dictionary.bands)), dictionary.dtype
        )
        self._alpha = dictionary.analyse(fourier.filtered(self._smooth, inverse_gram))
        self._step, self._correction = np.empty_like(self._alpha), np.empty_like(self._alpha)

    def _factor(self, image_metric: Array) -> None:
        gram = self.problem.dictionary.gram([1 / rho for rho in self._rhos])
        self._metric = image_metric
        self._gain = (1 / (1 + image_metric * gram)).astype(self._smooth.dtype)

    def _ascend_prior(self) -> Ascent:
        """Leaves h in `_step`."""
        problem, step, rhos = self.problem, self._step, self._rhos
        gradient = np.zeros_like(self._smooth)
        negative, size = self._ascend_positivity(gradient)
        step[:] = self._alpha
        value, gap = problem.dictionary.ascend(
            step, self._duals, problem.weights, problem.penalty, rhos, RELAX
        )
        for band, rho in zip(problem.dictionary.split(step), rhos, strict=True):
            band *= 1 / rho
        return Ascent(gradient, value, gap + negative, size)

    def _descend(self, gradient: Array, prior: Ascent) -> Descent:
        dictionary, rhos = self.problem.dictionary, self._rhos
        step, correction, gradient = self._step, self._correction, gradient + prior.gradient
        spectrum = fourier.forward(gradient) - self._metric * fourier.forward(
            dictionary.synthesise(step)
        )
        spectrum *= self._gain
        residual = fourier.inverse(spectrum, gradient.shape)
        dictionary.analyse(residual, correction)
        force = sums.norm(gradient - residual) ** 2
        bands = (dictionary.split(vector) for vector in (self._alpha, step, correction))
        for rho, alpha, band, more in zip(rhos, *bands, strict=True):
            more *= RELAX / rho
            band *= RELAX
            band += more
            alpha -= band
            force += (rho / RELAX * sums.norm(band.view(step.dtype))) ** 2
        before, self._smooth = self._smooth, dictionary.synthesise(self._alpha)
        return Descent(
            prior.value, prior.gap, force, sums.norm(self._smooth - before) ** 2, prior.size
        )

    def coefficients(self) -> Array:
        return self._alpha


def make_admm(problem: Problem, start: Estimate, rho: Rho | None = None) -> Admm:
    rho = rho or Rho()
    if problem.synthesis:
        return SynthesisAdmm(problem, start, rho)
    first, *others = problem.dataset.measurements
    plain = not others and first.blur.is_convolution
    return (SpectralAdmm if plain and not problem.sources else AnalysisAdmm)(problem, start, rho)
