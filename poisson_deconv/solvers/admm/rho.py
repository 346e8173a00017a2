"""How ADMM chooses its penalties ρ: one for the likelihood, each band, and positivity.

The error bound of the iteration is least when ρ is the distance that a dual has yet to travel
over the distance that its primal has. The starting values estimate that ratio from the scale of
the data. Later ones measure it, over windows that grow so that ρ settles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics import fourier, sums
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.admm.likelihood import DataBlock
from poisson_deconv.solvers.problem import Problem

_SETTLE = 50  # iterations for which adaptive weights, whose scale is known, keep the first values
_STRIDE = 7  # one row in this many is enough to measure how far a band moved
_DAMPING = 0.4
_AIM = np.array([1.0, 0.6, 1.0])  # of the measured ratio, for each of the three
_LIMITS = [1e-4, 1e-4, 1e-2], 1e4


class State(NamedTuple):
    """ADMM's variables, apart from the likelihood's duals; `alpha` is None for analysis."""

    smooth: Array
    alpha: Array | None
    duals: Array
    positivity: Array


def _typical(values: Array) -> float:
    """A geometric mean, over a sample."""
    return float(np.exp(np.mean(np.log(np.maximum(values[::4, ::4], 1e-30)))))


def _squared(values: Array) -> float:
    return sums.norm(values.view(values.real.dtype)) ** 2


class Rho:
    def __init__(self) -> None:
        self._factors = np.ones(3)

    def retarget(self, problem: Problem, blocks: Sequence[DataBlock]) -> None:
        """A band's dual is about its weight; its coefficients, a tenth of the mean or the noise."""
        self._problem, self._blocks = problem, blocks
        self._last: tuple[Array, list[Array], list[Array], list[Array]] | None = None
        bands, weights = problem.dictionary.bands, problem.weights
        if problem.brightness is None:
            self._level, self._data, self._due = problem.dataset.level, 1.0, 0
            sizes = [
                self._level
                if band.coarse and band.penalised
                else self._level / 10 * 0.5 ** (band.level / 2)
                for band in bands
            ]
        else:
            self._level, self._due = _typical(problem.brightness), _SETTLE
            # The likelihood's ρ serves the smooth part, whose mean bright stars do not raise.
            diffuse = float(problem.brightness[problem.dataset.grid.frame].mean())
            self._data = 0.45 * problem.dataset.level / diffuse
            sizes = [self._level**0.5 / 1.4] * len(bands)
        self._bands = [_typical(weight) / size for weight, size in zip(weights, sizes, strict=True)]

    def data(self) -> list[float]:
        return [float(self._data * self._factors[0] * block.curvature) for block in self._blocks]

    def bands(self) -> list[float]:
        problem, least = self._problem, 1e-4 / self._problem.dataset.level
        rhos = [max(float(self._factors[1]) * rho, least) for rho in self._bands]
        free = 0.0
        if problem.synthesis:
            # A free, undecimated coarse band can mimic detail, given huge coefficients. The
            # paper's minimiser does so; the adaptive rounds take steps too short to get there.
            free = least if problem.brightness is None else max(rhos)
        bands = zip(problem.dictionary.bands, rhos, strict=True)
        return problem.dictionary.tie([rho if band.penalised else free for band, rho in bands])

    def positivity(self) -> float:
        return float(0.01 * self._factors[2] / self._level)

    def adapt(self, count: int, state: State) -> bool:
        """Call before each iteration; True if the penalties have changed."""
        if count < self._due:
            return False
        self._due = max(count + 5, count * 7 // 4)
        duals = [state.positivity.copy(), *(block.dual.copy() for block in self._blocks)]
        now = state.smooth.copy(), self._sampled(state.alpha), self._sampled(state.duals), duals
        last, self._last = self._last, now
        if last is None:
            return False
        moves = (
            [a - b for a, b in zip(*pair, strict=True)]
            for pair in zip(now[1:], last[1:], strict=True)
        )
        ratios = _AIM * self._ratios(now[0] - last[0], *moves)
        if self._problem.sources:
            ratios[0] = 1  # the sources set the likelihood's steps pixel by pixel
        self._factors = np.clip(self._factors * np.clip(ratios, 0.1, 10) ** _DAMPING, *_LIMITS)
        return True

    def _sampled(self, coefficients: Array | None) -> list[Array]:
        if coefficients is None:
            return []
        return [band[::_STRIDE].copy() for band in self._problem.dictionary.split(coefficients)]

    def _ratios(
        self, image: Array, alpha: list[Array], bands: list[Array], duals: list[Array]
    ) -> Array:
        """sqrt(Σ |Δq|² / ρ  over  Σ ρ |K Δx|²) for each of the three, given the moves."""
        dictionary, rhos, rho = self._problem.dictionary, self.bands(), self.positivity()
        penalised = [index for index, band in enumerate(dictionary.bands) if band.penalised]
        if alpha:
            sparse = _STRIDE * sum(rhos[index] * _squared(alpha[index]) for index in penalised)
        else:
            symbol = np.asarray(dictionary.gram(rhos), image.dtype)
            sparse = abs(sums.dot(image, fourier.filtered(image, symbol)))
        data = list(zip(self.data(), self._blocks, duals[1:], strict=True))
        primal = [
            sum(r * _squared(block.measurement.blur.forward(image)) for r, block, _ in data),
            sparse,
            rho * _squared(image),
        ]
        dual = [
            sum(_squared(move) / r for r, _, move in data),
            _STRIDE * sum(_squared(bands[index]) / rhos[index] for index in penalised),
            _squared(duals[0]) / rho,
        ]
        return np.sqrt((np.array(dual) + 1e-100) / (np.array(primal) + 1e-100))
