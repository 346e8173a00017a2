"""The noise in the data. Nothing else in the package spells out the Poisson term."""

from typing import NamedTuple

import numpy as np
from scipy.special import kl_div, xlogy

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prox import poisson


def deviance(counts: Array, mean: Array) -> Array:
    """Twice the log-likelihood that each pixel loses by having the mean η and not its count y.

    It is 2 (y log(y / η) - y + η).
    """
    return 2 * kl_div(counts, mean)


class Likelihood(NamedTuple):
    """The probability of the counts, given the blurred sky z:

        counts ~ Poisson(η),  with η = response · (z + background).

    The maps cover the grid's detector pixels. `response` is the flat field, and 0 where there are
    no data, so masks and the open boundary need no code of their own. Noise that does not come
    from the sky's photons is part of both `counts` and `background`. `response` and `background`
    have a single row where they are constant.
    """

    counts: Array
    response: Array
    background: Array

    @property
    def weight(self) -> Array:
        """The response with a value for every pixel, even if it is constant."""
        return np.broadcast_to(self.response, self.counts.shape)

    def rate(self, blurred: Array) -> Array:
        """z + background, kept from falling below 0 through rounding."""
        return np.maximum(blurred, 0) + self.background

    def with_light(self, light: Array) -> "Likelihood":
        """A copy whose background also holds known light, such as that of fitted stars."""
        return self._replace(background=(self.background + light).astype(self.counts.dtype))

    def with_noise(self, variance: Array) -> "Likelihood":
        """A copy that allows for a further variance in z, by adding it to data and mean alike."""
        counts = (self.counts + self.response**2 * variance).astype(self.counts.dtype)
        return self.with_light(self.response * variance)._replace(counts=counts)

    def information(self, rate: Array) -> Array:
        """The Fisher information on z, where z + background is `rate`."""
        return self.response / rate

    def value(self, blurred: Array) -> float:
        """Minus the log-likelihood, which is the paper's f₁ = Σ η - y log η."""
        tiny = np.finfo(self.counts.dtype).tiny
        mean = np.maximum(self.response * self.rate(blurred), tiny, dtype=np.float64)
        return float(np.sum(mean - xlogy(self.counts, mean)))

    def least_value(self) -> float:
        """The lowest value that f₁ can have, which it has where η = y."""
        counts = self.counts.astype(np.float64)
        return float(np.sum(counts - xlogy(counts, counts)))

    def ratio(self, blurred: Array, floor: float) -> Array:
        """The ratio y / (z + background). The gradient of f₁ is `response` minus this."""
        return self.counts / np.maximum(self.rate(blurred), floor)

    def curvature(self) -> float:
        """The second derivative of f₁ at the mean count."""
        counts = self.counts.sum(dtype=np.float64)
        return float(np.sum(self.weight**2, dtype=np.float64) or 1) / (counts or 1)

    def prox(self, blurred: Array, beta: float) -> Array:
        """The z that minimises β f₁(z) + |z - blurred|² / 2."""
        return poisson.prox(blurred, self.counts, self.response, self.background, beta)
