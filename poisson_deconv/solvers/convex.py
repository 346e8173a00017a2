"""What the solvers of a `Problem` have in common."""

from abc import abstractmethod

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.driver import Solver
from poisson_deconv.solvers.problem import Estimate, Problem


class ConvexSolver(Solver):
    problem: Problem

    @abstractmethod
    def retarget(self, problem: Problem) -> None:
        """Carry on from here with other weights: a warm start."""

    @abstractmethod
    def parts(self) -> Estimate:
        """A copy of the current iterate."""

    @abstractmethod
    def coefficients(self) -> Array:
        """The current α."""

    def image(self) -> Array:
        smooth, amplitudes = self.parts()
        if self.problem.sources is None or amplitudes is None:
            return smooth
        return smooth + self.problem.sources.blobs.synthesise(amplitudes)
