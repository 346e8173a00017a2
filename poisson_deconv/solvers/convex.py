"""What the solvers of a `Problem` have in common."""

from abc import abstractmethod

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.driver import Solver
from poisson_deconv.solvers.problem import Problem


class ConvexSolver(Solver):
    problem: Problem

    def retarget(self, problem: Problem) -> None:
        """Carry on from here with other weights: a warm start."""
        self.problem = problem

    @abstractmethod
    def coefficients(self) -> Array:
        """The current α."""
