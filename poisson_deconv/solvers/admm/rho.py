"""How ADMM chooses its step sizes ρ: one for the likelihood, each band, and positivity.

The error bound of the iteration is least when ρ is the distance that a dual has yet to travel
over the distance that its primal has. The starting values estimate that ratio from the scale of
the data. Later ones measure it, over windows that grow so that ρ settles.

Under synthesis each level is measured by itself. Its few atoms travel far, and those of the finest
level hardly at all, so the best ρ differs between levels by up to a factor of 10⁸.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics import fourier, sums
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.admm.likelihood import LikelihoodTerm
from poisson_deconv.solvers.problem import Problem

_STRIDE = 7  # one row in this many is enough to measure how far a band moved
_DAMPING = 0.4
_GUIDED_MOVE = 0.05  # over the noise; most of the guide's coefficients do not move at all
_BANDS_AIM = 0.6  # of the measured ratio
_LEAST_FACTORS, _MOST_FACTOR = (1e-4, 1e-2), 1e4  # for the likelihood and for positivity
_LEAST_RHO = {4: 1e-4, 8: 1e-8}  # by the bytes in a number, since the steps divide by ρ
_MOST_DUAL = 30.0  # the likelihood's gradient is of order 1, and no larger weight is ever reached


class Iterate(NamedTuple):
    """ADMM's variables, apart from the likelihood's duals; `alpha` is None for analysis."""

    x: Array
    alpha: Array | None
    duals: Array
    positivity: Array


class _Sample(NamedTuple):
    """Enough of an iterate to tell how far it moves."""

    x: Array
    alpha: list[Array]
    bands: list[Array]
    duals: list[Array]


def _moves(now: list[Array], last: list[Array]) -> list[float]:
    """The squared distance that each array has moved."""
    return [_squared(a - b) for a, b in zip(now, last, strict=True)]


def _typical(values: Array) -> float:
    """A geometric mean, over a sample."""
    return float(np.exp(np.mean(np.log(np.maximum(values[::4, ::4], 1e-30)))))


def _squared(values: Array) -> float:
    return sums.norm(values.view(values.real.dtype)) ** 2


class Rho:
    """The step sizes, each a starting value times a factor that is adjusted as the run goes on."""

    def __init__(self) -> None:
        self._factors = np.ones(0)  # the likelihood's, positivity's, and then each band's

    def retarget(self, problem: Problem, terms: Sequence[LikelihoodTerm]) -> None:
        """Set the starting values, from how far each variable is expected to travel.

        The dual of a coefficient starts at 0 and ends at about that coefficient's weight. The
        coefficient itself moves by about the noise if the problem starts from a good estimate, and
        by far less if it is centred on the guide. Otherwise it moves by about the image's mean in
        the coarse band, and by a tenth of that in the others. Each band's ρ is the first distance
        over the second.
        """
        self._problem, self._terms, self._due = problem, terms, 0
        self._last: _Sample | None = None
        self._least = _LEAST_RHO[problem.dataset.dtype.itemsize if problem.synthesis else 4]
        bands, level = problem.dictionary.bands, problem.dataset.level
        self._factors = self._factors if self._factors.size else np.ones(2 + len(bands))
        # A level that is measured by itself may have so few atoms that a sample misses them all.
        self._alpha_stride = 1 if problem.dictionary.groups.any() else _STRIDE
        weights = [_typical(weight) for weight in problem.weights]
        if problem.noise is None:
            weights = [min(weight, _MOST_DUAL) for weight in weights]
            self._level, self._curvatures = level, [term.likelihood.curvature() for term in terms]
            sizes = [
                level if band.coarse and band.penalised else level / 10 * 0.5 ** (band.level / 2)
                for band in bands
            ]
        else:
            noise = _typical(problem.noise)
            move = noise if problem.guide is None or problem.synthesis else _GUIDED_MOVE * noise
            self._level, sizes = noise**2, [move * band.norm for band in bands]
            area = problem.dataset.grid.upsample**2
            self._curvatures = [0.7 / (noise**2 * area * (term.blur.share or 1)) for term in terms]
        self._bands = np.divide(weights, sizes)

    def data(self) -> list[float]:
        return [float(self._factors[0] * curvature) for curvature in self._curvatures]

    def bands(self) -> list[float]:
        problem, dataset = self._problem, self._problem.dataset
        least = self._least / dataset.level
        free = _LEAST_RHO[4] / dataset.level * problem.synthesis  # that step divides by it
        pairs = zip(problem.dictionary.bands, self._factors[2:] * self._bands, strict=True)
        return problem.dictionary.tie(
            [max(float(rho), least) if band.penalised else free for band, rho in pairs]
        )

    def positivity(self) -> float:
        return float(0.01 * self._factors[1] / self._level)

    def is_due(self, count: int) -> bool:
        return count >= self._due

    def adapt(self, count: int, state: Iterate) -> bool:
        """Adjust the step sizes, and say whether they have changed."""
        self._due = max(count + 5, count * 7 // 4)
        duals = [state.positivity.copy(), *(term.dual.copy() for term in self._terms)]
        alpha = [] if state.alpha is None else self._sampled(state.alpha, self._alpha_stride)
        now = _Sample(state.x.copy(), alpha, self._sampled(state.duals, _STRIDE), duals)
        last, self._last = self._last, now
        if last is None:
            return False
        ratios = self._ratios(
            now.x - last.x,
            _moves(now.alpha, last.alpha),
            _moves(now.bands, last.bands),
            _moves(now.duals, last.duals),
        )
        ratios[2:] *= _BANDS_AIM
        lowest = np.r_[_LEAST_FACTORS, [self._least] * self._bands.size]
        factors = self._factors * np.clip(ratios, 0.1, 10) ** _DAMPING
        self._factors = np.clip(factors, lowest, _MOST_FACTOR)
        return True

    def _sampled(self, coefficients: Array, stride: int) -> list[Array]:
        return [band[::stride].copy() for band in self._problem.dictionary.split(coefficients)]

    def _ratios(
        self, image: Array, alpha: list[float], bands: list[float], duals: list[float]
    ) -> Array:
        """How far the duals have moved for each move of the image, for each of the factors.

        The ratio is the square root of Σ |Δq|² / ρ over Σ ρ |K Δx|².
        """
        dictionary, rhos, rho = self._problem.dictionary, self.bands(), self.positivity()
        weighed = np.array([band.penalised for band in dictionary.bands])
        rhos_or_1 = np.where(weighed, rhos, 1)
        moves = weighed * np.array([_STRIDE * move for move in bands]) / rhos_or_1
        if alpha:
            groups = dictionary.groups
            sparse = np.bincount(groups, self._alpha_stride * weighed * rhos * alpha)
        else:
            groups = np.zeros(len(bands), int)
            symbol = np.asarray(dictionary.gram(rhos), image.dtype)
            sparse = np.abs([sums.dot(image, fourier.filtered(image, symbol))])
        data = list(zip(self.data(), self._terms, duals[1:], strict=True))
        primal = np.r_[
            sum(r * _squared(term.blur.forward(image)) for r, term, _ in data),
            rho * _squared(image),
            sparse[groups],
        ]
        dual = np.r_[
            sum(move / r for r, _, move in data),
            duals[0] / rho,
            np.bincount(groups, moves)[groups],
        ]
        return np.sqrt((dual + 1e-100) / (primal + 1e-100))
