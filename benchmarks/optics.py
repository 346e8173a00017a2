"""PSFs from a telescope's pupil, and what a detector records under them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage
from scipy.signal import fftconvolve

from poisson_deconv.numerics.arrays import Array

FINE, REACH = 4, 64  # samples across a pixel, and the PSF's radius in pixels
_GRID = 1024


class Telescope(NamedTuple):
    """Lengths are in pixels. `wavefront` is an rms in radians, and `halo` a share of light."""

    diffraction: float
    obstruction: float
    vanes: int
    wavefront: float
    seeing: float
    halo: float

    def _pupil(self, radius: Array, angle: Array, turn: float, edge: float) -> Array:
        def inside(distance: Array) -> Array:
            return np.clip(0.5 + distance / edge, 0, 1)

        gaps = radius * np.abs(np.sin((angle - turn) * self.vanes / 2)) * 2 / self.vanes
        shadow = inside(0.015 - gaps) * min(0.03 / edge, 1)
        return inside(1 - radius) * inside(radius - self.obstruction) * (1 - shadow)

    def psf(self, rng: Generator) -> Array:
        """On `FINE` times finer pixels, and summed over a band of wavelengths."""
        down, across = np.meshgrid(*[fft.fftfreq(_GRID, 1 / FINE)] * 2, indexing="ij")
        frequency, angle = np.hypot(down, across), np.arctan2(down, across)
        orders = (2, 0), (2, 2), (3, 1), (3, 3), (4, 0)  # the lowest aberrations after tilt
        turn, sizes, phases = rng.uniform(0, 7), rng.normal(size=5), rng.uniform(0, 7, 5)
        light = np.zeros(frequency.shape)
        for colour in (0.9, 0.95, 1.0, 1.05, 1.1):
            radius = 2 * self.diffraction * colour * frequency
            pupil = self._pupil(radius, angle, turn, 2 * self.diffraction * FINE / _GRID)
            terms = zip(orders, sizes, phases, strict=True)
            error = sum(
                size * (radius**n - (n - m) / 3 * radius ** (n - 2)) * np.cos(m * (angle + phase))
                for (n, m), size, phase in terms
            )
            error *= self.wavefront / colour / np.std(error[pupil > 0.5])
            one = np.abs(fft.fft2(pupil * np.exp(1j * error))) ** 2
            light += one / one.sum()
        atmosphere = np.exp(-3.44 * (self.seeing / 0.976 * frequency) ** (5 / 3))
        scattering = 1 - self.halo * (1 - np.exp(-12 * np.pi * frequency))
        transfer = fft.fft2(light) * atmosphere * scattering * np.exp(-1.2 * frequency**2)
        image = fft.fftshift(fft.ifft2(transfer).real).clip(0)
        peak = np.unravel_index(ndimage.gaussian_filter(image, FINE).argmax(), image.shape)
        image = image[tuple(slice(at - FINE * REACH, at + FINE * REACH + 1) for at in peak)]
        return image / image.sum()


TELESCOPES = {
    "space": Telescope(2.1, 0.33, 4, 0.35, 0, 0.02),
    "undersampled": Telescope(1.2, 0.3, 6, 0.3, 0, 0.02),
    "seeing": Telescope(0.5, 0.35, 4, 0.5, 3.2, 0.06),
    "adaptive": Telescope(2.6, 0.2, 6, 0.6, 0, 0.45),
    "amateur": Telescope(1.3, 0.4, 4, 1.6, 2.4, 0.1),
}


def on_fine_grid(places: Array) -> Array:
    """The nearest places at which `recorded` can put a star."""
    return (np.floor((places + 0.5) * FINE) + 0.5) / FINE - 0.5


def recorded(sky: Array, places: Array, fluxes: Array, psf: Array) -> Array:
    """The mean counts of a sky that goes on beyond its edges, and of stars."""
    fine = np.pad(np.kron(sky, np.ones((FINE, FINE)) / FINE**2), FINE * REACH, "edge")
    np.add.at(fine, tuple(np.floor((places.T + 0.5 + REACH) * FINE).astype(int)), fluxes)
    light = fftconvolve(fine, psf, "valid").clip(0)
    return light.reshape(len(sky), FINE, -1, FINE).sum(axis=(1, 3))
