"""The proximity operator of f(F x) from that of f, by the three cases of the paper's theorem.

The proximity operator, or prox, of βf maps x to the p that minimises β f(p) + |p - x|² / 2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array

Prox = Callable[[Array, float], Array]  # (x, β) → prox_{βf}(x)


class Linear(NamedTuple):
    """An operator F with c₁ ≤ F Fᵀ ≤ c₂; c₁ is 0 unless F is a frame's synthesis."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    bounds: tuple[float, float]

    @property
    def tight(self) -> bool:
        return self.bounds[0] > self.bounds[1] * (1 - 1e-6)

    def after(self, inner: "Linear") -> "Linear":
        return Linear(
            lambda x: self.forward(inner.forward(x)),
            lambda y: inner.adjoint(self.adjoint(y)),
            (self.bounds[0] * inner.bounds[0], self.bounds[1] * inner.bounds[1]),
        )


class Composition:
    """The prox of β f(F x), for a linear operator F.

    Tight frame:  x + Fᵀ(prox_{cβf}(F x) - F x) / c.
    Otherwise `iterations` steps of  u ← τ (I - prox_{βf/τ})(u/τ + F p),  p = x - Fᵀu,  with the
    best step τ = 2 / (c₁ + c₂) for a frame and τ just under 2 / c₂ if c₁ = 0. Each call starts
    from the u of the last; from u = 0 the outer iteration stalls short of the minimiser.
    """

    def __init__(self, prox: Prox, operator: Linear, iterations: int) -> None:
        self._prox, self._operator, self._iterations = prox, operator, iterations
        self.dual: Array | None = None
        self.gap = 0.0  # |F p - prox(…)| at the last step; 0 when p is exact

    def __call__(self, x: Array, beta: float) -> Array:
        forward, adjoint, (low, high) = self._operator
        if self._operator.tight:
            mapped = forward(x)
            return x + adjoint(self._prox(mapped, high * beta) - mapped) / high
        step = 2 / (low + high) if low > 0 else 1.8 / high
        u = np.zeros_like(forward(x)) if self.dual is None else self.dual
        p = x - adjoint(u)
        for _ in range(self._iterations):
            mapped = forward(p)
            miss = mapped - self._prox(mapped + u / step, beta / step)
            u = u + step * miss
            p = x - adjoint(u)
        self.dual, self.gap = u, float(np.linalg.norm(miss)) / high**0.5
        return p
