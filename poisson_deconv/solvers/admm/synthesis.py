"""ADMM's step on the coefficients α under the synthesis prior."""

import numpy as np

from poisson_deconv.numerics import fourier, sums
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.admm.iteration import Admm
from poisson_deconv.solvers.admm.rho import Rho
from poisson_deconv.solvers.admm.terms import RELAX, Ascent, Descent, added
from poisson_deconv.solvers.problem import Problem


class SynthesisAdmm(Admm):
    """The unknown is the vector of coefficients, from which the image is built.

    M = ρ + Φᵀ C Φ with C = ρ AᵀA + ρ₊, inverted by Woodbury's identity:

    M⁻¹(Φᵀg + ρh) = h + Φᵀr / ρ,  where  r = (g - C Φh) / (1 + C Φ ρ⁻¹ Φᵀ).

    g is what the likelihood and positivity give of Kᵀ(2q̃ - q), and ρh is what the penalty gives.
    """

    _alpha: Array

    def __init__(self, problem: Problem, start: Array, rho: Rho) -> None:
        super().__init__(problem, start, rho)
        self._alpha = problem.dictionary.analyse(problem.dictionary.dual(self._x))
        self._h, self._correction = np.empty_like(self._alpha), np.empty_like(self._alpha)

    def _factor(self, image_metric: Array) -> None:
        gram = self.problem.dictionary.gram([1 / rho for rho in self._rho_bands])
        self._metric = image_metric
        self._gain = (1 / (1 + image_metric * gram)).astype(self._x.dtype)

    def _ascend_prior(self) -> tuple[Array, Ascent]:
        gradient = np.zeros_like(self._x)
        positive = self._positivity.ascend(self._x, self._rho_positive, gradient)
        self._h[:] = self._alpha
        sparse = self._sparsity.ascend(self._h, self.problem.weights, self._rho_bands)
        for band, rho in zip(self.problem.dictionary.split(self._h), self._rho_bands, strict=True):
            band *= 1 / rho
        return gradient, added([sparse, positive])

    def _descend(self, data_gradient: Array, prior_gradient: Array) -> Descent:
        dictionary, g = self.problem.dictionary, data_gradient + prior_gradient
        spectrum = fourier.forward(g) - self._metric * fourier.forward(
            dictionary.synthesise(self._h)
        )
        spectrum *= self._gain
        r = fourier.inverse(spectrum, g.shape)
        dictionary.analyse(r, self._correction)
        residual = sums.norm(g - r) ** 2
        bands = (dictionary.split(vector) for vector in (self._alpha, self._h, self._correction))
        for rho, alpha, move, correction in zip(self._rho_bands, *bands, strict=True):
            correction *= RELAX / rho
            move *= RELAX
            move += correction
            alpha -= move
            residual += (rho / RELAX * sums.norm(move.view(g.dtype))) ** 2
        before, self._x = self._x, dictionary.synthesise(self._alpha)
        return Descent(residual, sums.norm(self._x - before) ** 2)

    def coefficients(self) -> Array:
        return self._alpha
