"""The pointwise passes of ADMM. Each returns the sums that the stopping rule needs."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import kernel


@kernel
def ascend_positivity(
    image: Array, dual: Array, rho: float, relax: float, gradient: Array, start: int, stop: int
) -> tuple[float, float]:
    """q̃ = min(q + ρx, 0); adds 2q̃ - q to `gradient`. Returns Σ ((q̃ - q) / ρ)² and Σ x²."""
    gap = size = 0.0
    zero = rho - rho
    for row in range(max(start, 0), stop):
        x, q, out = image[row], dual[row], gradient[row]
        row_gap = row_size = zero
        for i in range(x.size):
            old, value = q[i], x[i]
            move = min(old + rho * value, zero) - old
            new = old + relax * move
            # A released dual decays geometrically, and would end among the slow denormals.
            q[i] = new if abs(new) > np.float32(1e-25) else zero
            out[i] += old + move + move
            row_gap += move * move
            row_size += value * value
        gap += row_gap
        size += row_size
    return gap / rho**2, size


@kernel
def descend_sources(
    amplitudes: Array, gradient: Array, weights: Array, steps: Array, start: int, stop: int
) -> tuple[float, float]:
    """a ← max(a - τ (gradient + w), 0). Returns Σ w·a before it, and Σ (Δa / τ)²."""
    value = force = 0.0
    zero = np.float32(0)
    for row in range(max(start, 0), stop):
        a, g, w, tau = amplitudes[row], gradient[row], weights[row], steps[row]
        row_value = row_force = zero * a[0]
        for i in range(a.size):
            old = a[i]
            push = min(g[i] + w[i], old / tau[i])
            a[i] = max(old - tau[i] * (g[i] + w[i]), zero)
            row_value += w[i] * old
            row_force += push * push
        value += row_value
        force += row_force
    return value, force


@kernel
def descend_spectrum(
    spectrum: Array, prior: Array, data: Array, transfer: Array, gain: Array, start: int, stop: int
) -> tuple[float, float]:
    """X ← X - gain · (prior + conj(H) · data); then prior ← X and data ← H · X.

    Complex arrays come as real pairs. Returns the squared norms of the gradient and of the step,
    with each column but the first counted twice, as its mirror image is not stored.
    """
    force = moved = 0.0
    for row in range(max(start, 0), stop):
        x, p, d, h, k = spectrum[row], prior[row], data[row], transfer[row], gain[row]
        real, imag = p[0] + h[0] * d[0] + h[1] * d[1], p[1] + h[0] * d[1] - h[1] * d[0]
        row_force = (real * real + imag * imag) * np.float32(-0.5)
        row_moved = row_force * k[0] * k[0]
        for i in range(k.size):
            a, b, hr, hi = 2 * i, 2 * i + 1, h[2 * i], h[2 * i + 1]
            real, imag = p[a] + hr * d[a] + hi * d[b], p[b] + hr * d[b] - hi * d[a]
            xr, xi = x[a] - k[i] * real, x[b] - k[i] * imag
            power = real * real + imag * imag
            row_force += power
            row_moved += power * k[i] * k[i]
            x[a], x[b], p[a], p[b] = xr, xi, xr, xi
            d[a], d[b] = hr * xr - hi * xi, hr * xi + hi * xr
        force += 2 * row_force
        moved += 2 * row_moved
    return force, moved
