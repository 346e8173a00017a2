"""The convex problem that every solver takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.dictionaries.blobs import Blobs
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox import Penalty


class Estimate(NamedTuple):
    """The smooth part s ≥ 0, and the amplitudes of any sources."""

    smooth: Array
    amplitudes: Array | None = None

    def amplitudes_for(self, sources: "Sources") -> Array:
        return np.zeros_like(sources.weights) if self.amplitudes is None else self.amplitudes.copy()


class Sources(NamedTuple):
    """Non-negative compact sources that cost Σ weights · amplitudes.

    `offset` is a fixed image that the likelihood adds to theirs.
    """

    blobs: Blobs
    weights: Array
    offset: Array | float = 0.0


@dataclass(frozen=True)
class Problem:
    """Minimise  f₁(s + B a + c) + Σ weights · ψ(α) + Σ source weights · a  with s ≥ 0 and a ≥ 0.

    Analysis: the unknown is s and α = Φᵀs. Synthesis: the unknown is α and s = Φα. With no
    `sources` and one weight γ, these are the paper's two problems.

    weights: one map for each band, with a single row if it is constant.
    brightness: the local size of s plus background where it is known; it only sets step sizes.
    """

    dataset: Dataset
    dictionary: Dictionary
    synthesis: bool
    penalty: Penalty
    weights: Sequence[Array]
    sources: Sources | None = None
    brightness: Array | None = None

    def sparsity(self, coefficients: Array) -> float:
        bands = zip(self.dictionary.bands, self.dictionary.split(coefficients), strict=True)
        return sum(
            self.penalty.total(values, weight)
            for (band, values), weight in zip(bands, self.weights, strict=True)
            if band.penalised
        )

    def shrunk(self, coefficients: Array, beta: float) -> Array:
        """The prox of β · `sparsity`."""
        out = coefficients.copy()
        bands = zip(self.dictionary.bands, self.dictionary.split(out), self.weights, strict=True)
        for band, values, weight in bands:
            if band.penalised:
                values[...] = self.penalty.prox(values, beta * weight)
        return out


def uniform_weights(dictionary: Dictionary, gamma: float) -> list[Array]:
    return [np.full((1, band.shape[1]), gamma, dictionary.dtype) for band in dictionary.bands]
