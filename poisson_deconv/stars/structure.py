"""The prior on the extended light under a star: a mean image, and a Gaussian field about it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array

SKY_SLOPE, ERROR_SLOPE = 3.0, 1.0  # of the spectra of the sky, and of the guide's errors
_OUTER = 0.1  # the spectrum is level below this many cycles per FWHM
_CORNERS = 0.12, 0.7, 5.0  # of the filters that look for stars, in cycles per FWHM
_WAVES, _MOST_MODES = 160, 72


class Prior(NamedTuple):
    """What is expected of the light that is not in the listed sources.

    rates: its mean in each frame, blurred and with the background.
    spread: at each pixel of the sky, the standard deviation that it gives to a star's flux.
    smooth: how far the structure of both is extended light, and not stars that are unlisted.
    discounts: the share of its cost that a star pays at each pixel.
    """

    rates: list[Array]
    spread: Array
    smooth: Array
    discounts: Array | float = 1.0


def light_beneath(dataset: Dataset, rates: Sequence[Array]) -> Array:
    """The light that `rates` put in a star's area, which is all that structure can be worth."""
    levels = dataset.grid.refined(np.sum(rates, axis=0))
    return levels / (dataset.grid.upsample * dataset.sharpness) ** 2


class Filter(NamedTuple):
    """A way to measure a star's flux, by passing the matched filter's map through `gains`.

    terms: a row for each frame, as if only that frame had data. It holds the share of a star's peak
        that is let through, the noise's variance over that of the matched filter alone, and the
        structure's deviation over `Prior.spread`.
    """

    gains: Array
    terms: Array


class Structure:
    """A field on the dataset's sky whose power falls as the frequency to the power -`slope`."""

    def __init__(self, dataset: Dataset, slope: float = SKY_SLOPE, broad: bool = False) -> None:
        """If `broad`, the only filter is that which suits a smooth sky."""
        self._dataset, self._slope, self._corners = dataset, slope, _CORNERS[: 1 if broad else None]

    @cached_property
    def _filters_and_unit(self) -> tuple[list[Filter], float]:
        """The unit is the variance that `_spectrum` gives to a flux under the broadest filter."""
        dataset, grid = self._dataset, self._dataset.grid
        squares = np.fft.fftfreq(grid.shape[0])[:, None] ** 2 + np.fft.rfftfreq(grid.shape[1]) ** 2
        squares = squares.astype(np.float32)
        blurs = [m.blur for m in dataset.measurements]
        powers = [np.abs(blur.transfer) ** 2 / (blur.share or 1) for blur in blurs]
        power = sum(powers)
        power = (power / np.max(power)).astype(np.float32)
        twice = np.where(np.fft.rfftfreq(grid.shape[1]) % 0.5, 2, 1) / np.prod(grid.shape)
        cubes, sky = (squares * dataset.width**2) ** 1.5, self._spectrum(squares)

        def terms(gains: Array, own: Array) -> Array:
            whole, passed, noise, structure = (
                values.sum(axis=0) @ twice
                for values in (own, gains * own, gains**2 * own, (gains * own) ** 2 * sky)
            )
            return np.array([passed, noise, structure**0.5]) / (whole + 1e-30)

        gains = [cubes / (cubes + power * corner**3 + 1e-20) for corner in self._corners]
        passed, _, structure = terms(gains[0], power)
        units = [1, 1, structure / passed]
        filters = [Filter(g, np.array([terms(g, own) / units for own in powers])) for g in gains]
        return filters, (structure / passed) ** 2

    @property
    def filters(self) -> list[Filter]:
        return self._filters_and_unit[0]

    def _spectrum(self, squares: Array) -> Array:
        return (squares * self._dataset.width**2 + _OUTER**2) ** (-self._slope / 2)

    def modes(self, side: int, n: int) -> Array:
        """Independent shapes that the field has in a window, for a spread of 1, strongest first.

        They are the principal components of its strongest waves, as all the frames see them. The
        window has `side` pixels across, each of which is `n` of the sky's.
        """
        dataset, period = self._dataset, 2 * side * n
        steps = np.arange(-min(period // 2, 12), min(period // 2, 12) + 1) / period
        down, across = (axis.ravel() for axis in np.meshgrid(steps, steps, indexing="ij"))
        powers = self._spectrum(down**2 + across**2) / self._filters_and_unit[1]
        sizes = np.sqrt(2 * powers) * n**2 / period
        seen = []
        for psf in (m.blur.psf for m in dataset.measurements):
            rows, columns = (
                np.exp(-2j * np.pi * np.outer(steps, np.arange(length) - length // 2))
                for length in psf.shape
            )
            seen.append(sizes * (rows @ psf @ columns.T).ravel())
        half = np.arange(len(down) // 2)  # the other half are their mirror images
        waves = half[np.argsort(-np.sum(np.abs(seen) ** 2, axis=0)[half])[:_WAVES]]
        y, x = n * np.indices((side, side)).reshape(2, -1)
        phases = np.exp(2j * np.pi * (np.outer(down[waves], y) + np.outer(across[waves], x)))
        images = np.concatenate([one[waves, None] * phases for one in seen], axis=1)
        images = np.concatenate([images.real, images.imag])
        vectors = np.linalg.eigh(images @ images.T)[1][:, ::-1][:, :_MOST_MODES]
        return vectors.T @ images

    def filtered(self, image: Array) -> list[Array]:
        spectrum = fourier.forward(image)
        return [fourier.inverse(spectrum * one.gains, image.shape) for one in self.filters]
