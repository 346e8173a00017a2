"""The weights of one adaptive round, from the estimate of the round before.

docs/method.md explains them. The constants were fitted together on the scenes that
docs/quality.md names, so none is exact, and they should be refitted together.
"""

import numpy as np

from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.dictionaries.blobs import Blobs
from poisson_deconv.methods.adaptive.subpixel import sharpening
from poisson_deconv.methods.adaptive.thresholds import Thresholds
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.prox import Penalty
from poisson_deconv.solvers.problem import Estimate, Problem, Sources

_DETAIL_FLOOR = 0.37  # a band's rms, over its noise, at which its weight is halved
_CONTRAST_POWER = 0.22
_USUAL_SHARPNESS, _SHARPNESS_POWER = 0.15, 0.25  # a wider PSF wants a weaker prior
_STELLAR_STIFFENING = 0.3
_SYNTHESIS_STRENGTH = 8.0
_AMBIENT = 0.04  # the share of the surroundings' brightness below which no pixel is taken to fall
_DARKEST = 1e-3  # photons a pixel; keeps the weights finite on an empty sky


class Weigher:
    def __init__(
        self,
        dataset: Dataset,
        dictionary: Dictionary,
        synthesis: bool,
        penalty: Penalty,
        blobs: Blobs | None,
    ) -> None:
        self._instrument, self._dictionary, self._blobs = dataset, dictionary, blobs
        self._synthesis, self._penalty = synthesis, penalty
        self._thresholds = Thresholds(dataset, blobs) if blobs else None

    def problem(self, estimate: Estimate, gamma: float, first: bool = False) -> Problem:
        """The `first` round's estimate is a mere guess, whose detail is not trusted."""
        dataset, dictionary = self._instrument, self._dictionary
        brightness, noise = self._brightness(estimate.smooth)
        energies = self._energies(0 * estimate.smooth if first else estimate.smooth)
        # A band of an analysis frame shares the work with all the others; an atom stands alone.
        strength = gamma * (_SYNTHESIS_STRENGTH if self._synthesis else 1 / dictionary.bounds[1])
        scale = strength * (dataset.sharpness / _USUAL_SHARPNESS) ** _SHARPNESS_POWER / noise
        sources = None
        if self._blobs and self._thresholds:
            costs, stellar = self._thresholds.costs(
                estimate, brightness, self._texture(energies, brightness), first
            )
            offset = (
                0.0 if first or estimate.amplitudes is None else sharpening(estimate.amplitudes[0])
            )
            sources, scale = (
                Sources(self._blobs, costs, offset),
                scale * np.exp(_STELLAR_STIFFENING * stellar),
            )
        weights = []
        for band, energy in zip(dictionary.bands, energies, strict=True):
            weight = _resampled(scale, band.shape) * float(band.norm)
            detail = np.sqrt(energy) / (
                float(_DETAIL_FLOOR * band.norm) * _resampled(noise, band.shape)
            )
            weights.append((weight / (1 + detail)).astype(dataset.dtype, copy=False))
        return Problem(
            dataset, dictionary, self._synthesis, self._penalty, weights, sources, brightness
        )

    def _brightness(self, smooth: Array) -> tuple[Array, Array]:
        """The local mean, and its noise, which is raised where it outshines its surroundings.

        Sources are left out, so that the smooth part stays stiff beneath them. Nothing here is a
        mean over the image, so a tile gets the weights that it would have in the whole.
        """
        dataset = self._instrument
        diffuse = smooth + dataset.background + _DARKEST / dataset.depth
        around = smoothed(diffuse, 5)
        brightness = smoothed(diffuse, 2) + _AMBIENT * around
        return brightness, np.sqrt(brightness / dataset.depth) * (
            brightness / around
        ) ** _CONTRAST_POWER

    def _energies(self, smooth: Array) -> list[Array]:
        """The local mean square of each band, over about the size of its atoms."""
        dictionary = self._dictionary
        return [
            smoothed(np.abs(values) ** 2, max(band.level, 1) if band.shape == smooth.shape else 1)
            for band, values in zip(
                dictionary.bands, dictionary.split(dictionary.analyse(smooth)), strict=True
            )
        ]

    def _texture(self, energies: list[Array], brightness: Array) -> Array:
        """The squared signal-to-noise ratio of the smooth part's detail at about four pixels."""
        bands = zip(self._dictionary.bands, energies, strict=True)
        fine = [
            _resampled(energy, brightness.shape) / band.norm**2
            for band, energy in bands
            if band.penalised and band.level == 1
        ]
        dataset = self._instrument
        return (
            sum(fine)
            / max(len(fine), 1)
            * (dataset.sharpness**2 * 3 / 8)
            * dataset.depth
            / brightness
        )


def _resampled(image: Array, shape: Shape) -> Array:
    if image.shape == shape:
        return image
    rows, columns = (
        np.arange(new) * old // new for old, new in zip(image.shape, shape, strict=True)
    )
    return image[np.ix_(rows, columns)]
