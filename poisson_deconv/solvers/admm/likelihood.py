"""The dual step on the likelihood of one frame."""

from functools import partial

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.model.likelihood import Likelihood
from poisson_deconv.numerics import sums, threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import kernel, row_of
from poisson_deconv.prox.poisson import positive_root
from poisson_deconv.solvers.admm.terms import RELAX, Ascent


class LikelihoodTerm:
    """The likelihood of one frame, with its dual variable q.

    With response r, background b and counts y, the step from the blurred sky z is

        q̃ = r - u,  where u > 0 solves  u² - (r - q - ρ(z + b))·u = ρy.

    The dual q tends to the likelihood's gradient, r - y / (z + b).
    """

    def __init__(self, blur: Blur, likelihood: Likelihood) -> None:
        self.blur, self.likelihood = blur, likelihood
        self.dual = np.zeros_like(likelihood.counts)
        self.dual_size = 0.0  # Σ q², before the last step
        self._least_value = likelihood.least_value()
        self._ratios = np.empty_like(likelihood.counts)

    def ascend(self, blurred: Array, rho: float) -> Ascent:
        """Moves q, and leaves 2q̃ - q in `blurred`."""
        real = blurred.dtype.type
        rows = partial(self._ascend_rows, blurred, real(rho), real(RELAX))
        misfit, residual, self.dual_size = threads.summed(rows, blurred.shape)
        return Ascent(misfit + self._least_value, residual)

    def _ascend_rows(
        self, blurred: Array, rho: float, relax: float, start: int, stop: int
    ) -> tuple[float, float, float]:
        counts, ratios = self.likelihood.counts, self._ratios
        excess, residual, dual_size = _ascend(
            blurred, *self.likelihood, self.dual, rho, relax, ratios, start, stop
        )
        # NumPy's logarithm is vectorised, and the compiler's is not.
        logs = np.log(ratios[start:stop], out=ratios[start:stop])
        return excess - sums.flat_dot(counts[start:stop].ravel(), logs.ravel()), residual, dual_size


@kernel
def _ascend(
    z: Array,
    y: Array,
    r: Array,
    b: Array,
    dual: Array,
    rho: float,
    relax: float,
    ratios: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float]:
    """Move the duals of these rows, and return Σ (η - y), the primal residual and Σ q².

    η is the predicted counts. It leaves η / y in `ratios`, or 1 where y = 0.
    """
    excess = residual = dual_size = 0.0
    one = np.float32(1)
    for row in range(max(start, 0), stop):
        response, level = r[row_of(r, row)], b[row_of(b, row)]
        values, counts, duals, out = z[row], y[row], dual[row], ratios[row]
        row_excess = row_residual = row_size = relax - relax
        for i in range(values.size):
            q, count, w = duals[i], counts[i], response[i]
            rate = values[i] + level[i]
            move = w - positive_root(w - q - rho * rate, rho * count) - q
            miss = move / rho
            # Before convergence the rate can be negative; the split variable never is.
            model = w * (rate if rate > 0 else abs(rate - miss))
            values[i] = q + move + move
            duals[i] = q + relax * move
            out[i] = max(model / count, np.float32(1e-30)) if count > 0 else one
            row_excess += model - count
            row_residual += miss * miss
            row_size += q * q
        excess += row_excess
        residual += row_residual
        dual_size += row_size
    return excess, residual, dual_size
