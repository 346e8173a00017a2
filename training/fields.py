"""Random fields and coordinates, from which the training skies are drawn."""

import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array

SIDE = 160
ROWS, COLUMNS = np.mgrid[:SIDE, :SIDE].astype(np.float32)
_FREQUENCY = np.hypot(*np.ix_(np.fft.fftfreq(SIDE), np.fft.rfftfreq(SIDE))).astype(np.float32)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.uniform())


def field(rng: Generator, slope: float, largest: float = 60) -> Array:
    """A Gaussian field of unit variance whose power falls as k^-slope below `largest` pixels."""
    white = scipy.fft.rfft2(rng.standard_normal((SIDE, SIDE), np.float32))
    values = scipy.fft.irfft2(white * (_FREQUENCY**2 + largest**-2) ** (-slope / 4))
    return (values - values.mean()) / values.std()


def stirred(rng: Generator, image: Array, most: float) -> Array:
    """`image` carried along a smooth random flow, which draws blobs out into wisps."""
    reach = rng.uniform(0, most)
    places = [axis + reach * field(rng, rng.uniform(4.5, 6)) for axis in (ROWS, COLUMNS)]
    return ndimage.map_coordinates(image, places, order=1, mode="mirror")


def mottling(rng: Generator, most: float) -> Array:
    """A positive factor with structure on all scales."""
    return np.exp(rng.uniform(0, most) * stirred(rng, field(rng, rng.uniform(2.4, 4)), 4))


def axes(rng: Generator, spread: float = 0.2, fine: int = 1) -> tuple[Array, Array]:
    """Coordinates about a point near the middle, turned by a random angle."""
    centre = SIDE * (0.5 + rng.uniform(-spread, spread, 2))
    steps = (np.arange(SIDE * fine, dtype=np.float32) + 0.5) / fine
    y, x = steps[:, None] - float(centre[0]), steps[None] - float(centre[1])
    angle = rng.uniform(0, 2 * np.pi)
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    return x * cos + y * sin, y * cos - x * sin


def binned(fine: Array, factor: int) -> Array:
    """The mean of each square of `factor` pixels a side."""
    rows, columns = (side // factor for side in fine.shape)
    return fine.reshape(rows, factor, columns, factor).mean(axis=(1, 3))


def sersic(radius: Array, index: float) -> Array:
    """The profile with half of its light inside a radius of 1."""
    return np.exp(-max(2 * index - 1 / 3, 0.6) * radius ** (1 / index))


def sprinkled(rng: Generator, density: Array, count: int, slope: float) -> Array:
    """Points of power-law fluxes, placed in proportion to `density`."""
    chances = np.cumsum(density, dtype=np.float64)
    places = np.searchsorted(chances, rng.uniform(0, chances[-1], count))
    fluxes = np.minimum(rng.pareto(slope, count) + 1, 300)
    return np.bincount(places, fluxes, SIDE**2).reshape(SIDE, SIDE).astype(np.float32)
