"""Lagrange interpolation on a regular grid."""

from functools import cache

import numpy as np

from poisson_deconv.numerics.arrays import Array


@cache
def polynomials(count: int) -> Array:
    """Row k holds the coefficients of t^k in each tap's Lagrange polynomial."""
    nodes = np.arange(count) - (count // 2 - 1)
    basis = [
        np.poly(np.delete(nodes, k)) / np.prod(nodes[k] - np.delete(nodes, k)) for k in range(count)
    ]
    return np.ascontiguousarray(np.array(basis, float).T[::-1])


def weights(fractions: Array, count: int, slope: bool = False) -> Array:
    """The taps for points that lie these fractions past the last pixel of the taps' first half.

    With `slope`, their derivatives in the position.
    """
    powers, terms = fractions[..., None] ** np.arange(count), polynomials(count)
    return (powers[..., :-1] * np.arange(1, count)) @ terms[1:] if slope else powers @ terms


def sampling(positions: Array, size: int, count: int) -> Array:
    """Matrices that read a row of `size` pixels, with zeros beyond it, at these positions."""
    whole = np.floor(positions)
    columns = np.clip(whole.astype(int)[..., None] + np.arange(count) - count // 2 + 2, 0, size + 1)
    matrices = np.zeros((*positions.shape, size + 2))
    np.put_along_axis(matrices, columns, weights(positions - whole, count), -1)
    return matrices[..., 1:-1]
