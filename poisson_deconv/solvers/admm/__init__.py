"""The alternating direction method of multipliers (ADMM). `iteration` gives the whole step."""

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.admm.analysis import AnalysisAdmm, SpectralAdmm
from poisson_deconv.solvers.admm.iteration import Admm
from poisson_deconv.solvers.admm.rho import Rho
from poisson_deconv.solvers.admm.synthesis import SynthesisAdmm
from poisson_deconv.solvers.problem import Problem


def make_admm(problem: Problem, start: Array, rho: Rho | None = None) -> Admm:
    first, *others = problem.dataset.measurements
    analysis = SpectralAdmm if first.blur.is_convolution and not others else AnalysisAdmm
    return (SynthesisAdmm if problem.synthesis else analysis)(problem, start, rho or Rho())
