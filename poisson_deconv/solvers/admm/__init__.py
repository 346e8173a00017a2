"""The alternating direction method of multipliers (ADMM). `iteration` gives the whole step."""

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.threads import MIN_THREADED
from poisson_deconv.solvers.admm.analysis import AnalysisAdmm, PairedAdmm, SpectralAdmm
from poisson_deconv.solvers.admm.iteration import Admm
from poisson_deconv.solvers.admm.rho import Rho
from poisson_deconv.solvers.admm.synthesis import SynthesisAdmm
from poisson_deconv.solvers.problem import Problem


def make_admm(problem: Problem, start: Array, rho: Rho | None = None) -> Admm:
    """The quickest form of the iteration that suits the problem."""
    first, *others = problem.dataset.measurements
    kind: type[Admm]
    if problem.synthesis:
        kind = SynthesisAdmm
    elif others or not first.blur.is_convolution:
        kind = AnalysisAdmm
    else:
        kind = SpectralAdmm if start.size < MIN_THREADED else PairedAdmm
    return kind(problem, start, rho or Rho())
