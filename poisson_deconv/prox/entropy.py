"""ψ(a) = (1 + |a|) · log(1 + |a|), whose prox has no elementary form."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox.penalty import Penalty

_MOST_STEPS = 50


class Entropy(Penalty):
    def value(self, size: Array) -> Array:
        return (1 + size) * np.log1p(size)

    def shrink(self, size: Array, threshold: Array | float) -> Array:
        """Solve a + t · log(1 + a) = size - t for a, by Newton's method.

        The left side is concave, so the iterates rise to the root from a start below it.
        """
        excess = np.maximum(size - threshold, 0)
        root = excess / (1 + threshold)
        tolerance = np.sqrt(np.finfo(size.dtype).eps)  # the last step squares the error
        for _ in range(_MOST_STEPS):
            step = (excess - root - threshold * np.log1p(root)) / (1 + threshold / (1 + root))
            root += step
            if np.all(step <= tolerance * root):
                break
        return root
