"""Richardson-Lucy, stopped before it fits the noise."""

from poisson_deconv.methods.rivals.base import Rival
from poisson_deconv.methods.rivals.early_stop import EarlyStop
from poisson_deconv.methods.rivals.multiplicative import Multiplicative
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.driver import Solver


class Lucy(Multiplicative):
    """The Richardson-Lucy step, x ← x · Aᵀ(y / (A x + background)) / Aᵀ1."""

    def advance(self) -> Array:
        return self.scaled(self.dataset.ratio(self.x), self.depth)


class RichardsonLucy(Rival):
    def solver(self, gamma: float) -> Solver:
        solver = Lucy(self.dataset)
        return EarlyStop(solver, target=1.0) if self.settings.delta else solver
