"""Quicker forms of `SparsityTerm.ascend_image`, in which the coefficients never reach memory."""

from collections.abc import Sequence

from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.dictionaries.undecimated import Undecimated
from poisson_deconv.dictionaries.undecimated_kernels import merge_row, split_row
from poisson_deconv.dictionaries.union import Union
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, aligned
from poisson_deconv.numerics.compiled import index, kernel, row_of
from poisson_deconv.numerics.filters import Stencil, Taps, across
from poisson_deconv.prox import L1, Penalty
from poisson_deconv.solvers.admm.bands import ascend_band, ascend_one
from poisson_deconv.solvers.admm.sparsity import SparsityTerm
from poisson_deconv.solvers.admm.terms import RELAX, Ascent, added


def quickest_term(dictionary: Dictionary, penalty: Penalty, duals: Array) -> SparsityTerm:
    if isinstance(dictionary, Union):
        return _UnionTerm(dictionary, penalty, duals)
    if isinstance(dictionary, Undecimated) and isinstance(penalty, L1):
        return _UndecimatedTerm(dictionary, penalty, duals)
    return SparsityTerm(dictionary, penalty, duals)


class _UnionTerm(SparsityTerm):
    """Each member of the union takes its own quickest form."""

    def __init__(self, dictionary: Union, penalty: Penalty, duals: Array) -> None:
        super().__init__(dictionary, penalty, duals)
        self._members = [
            (quickest_term(member, penalty, duals[share]), bands)
            for member, share, bands in dictionary.parts()
        ]

    def ascend_image(
        self, image: Array, weights: Sequence[Array], rhos: Sequence[float]
    ) -> tuple[Array, Ascent]:
        steps = (term.ascend_image(image, weights[at], rhos[at]) for term, at in self._members)
        (gradient, *others), ascents = zip(*steps, strict=True)
        for other in others:
            gradient += other
        return gradient, added(ascents)


class _UndecimatedTerm(SparsityTerm):
    """The ℓ1 penalty on undecimated wavelets, with each level done in one pass over the rows."""

    def __init__(self, dictionary: Undecimated, penalty: Penalty, duals: Array) -> None:
        super().__init__(dictionary, penalty, duals)
        self._transform, self._bands = dictionary, duals.reshape(-1, *dictionary.shape)
        self._gradients = [
            aligned(dictionary.shape, dictionary.dtype, 39 + 13 * (level % 2))
            for level in range(dictionary.levels)
        ]

    def ascend_image(
        self, image: Array, weights: Sequence[Array], rhos: Sequence[float]
    ) -> tuple[Array, Ascent]:
        transform, gradients, real, ascents = self._transform, self._gradients, image.dtype.type, []
        threads.over_rows(self._clear, image.shape)
        for level in range(transform.levels):
            coarse, trio = transform.scratch[level % 2], slice(3 * level, 3 * level + 3)
            rho = rhos[3 * level]
            state = self._bands[trio], tuple(weights[trio]), real(rho), real(RELAX)
            parts = transform.run(
                _ascend_level, level, True, image, coarse, gradients[level], *state
            )
            ascents += [Ascent(value, moved / rho**2) for value, moved in parts]
            image = coarse
        if transform.bands[-1].penalised:
            ascents.append(
                ascend_band(self._penalty, image, self._bands[-1], weights[-1], rhos[-1])
            )
            transform.expand[-1](image, gradients[-1], add=True)
        for level in reversed(range(transform.levels - 1)):
            transform.expand[level](gradients[level + 1], gradients[level], add=True)
        return gradients[0], added(ascents)

    def _clear(self, start: int, stop: int) -> None:
        for gradient in self._gradients:
            gradient[start:stop] = 0


@kernel
def _ascend_level(
    image: Array,
    coarse: Array,
    gradient: Array,
    duals: Array,
    weights: tuple[Array, Array, Array],
    rho: float,
    relax: float,
    low: Taps,
    high: Taps,
    at: Stencil,
    work: Array,
    start: int,
    stop: int,
) -> tuple[float, float]:
    """Analyse one level, move its duals and synthesise their gradient, row by row.

    It returns the value of the penalty and Σ (q̃ - q)².
    """
    width = image.shape[1]
    smooth, rough, first, second, third = work[0], work[1], work[2], work[3], work[4]
    value = moved = 0.0
    for row in range(max(start, 0), stop):
        split_row(image, row, low, high, at, work)
        row_value = row_moved = rho - rho
        q, w, rest = duals[1, row], weights[1][row_of(weights[1], row)], coarse[row]
        for i in range(width):
            a, b = across(smooth, i, low, at.across), across(smooth, i, high, at.across)
            row_value += w[i] * abs(b)
            q[i], second[index(width + i)], move = ascend_one(b, q[i], w[i], rho, relax)
            row_moved += move * move
            rest[i] = a
        q, w = duals[0, row], weights[0][row_of(weights[0], row)]
        p, v = duals[2, row], weights[2][row_of(weights[2], row)]
        for i in range(width):
            a, b = across(rough, i, low, at.across), across(rough, i, high, at.across)
            wa, wb = w[i], v[i]
            row_value += wa * abs(a) + wb * abs(b)
            q[i], first[index(width + i)], move = ascend_one(a, q[i], wa, rho, relax)
            p[i], third[index(width + i)], other = ascend_one(b, p[i], wb, rho, relax)
            row_moved += move * move + other * other
        merge_row(gradient, row, low, high, at, work)
        value += row_value
        moved += row_moved
    return value, moved
