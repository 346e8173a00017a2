"""How far an estimate is from the truth."""

import torch
from torch import Tensor

from poisson_deconv.guide.filters import gaussian
from poisson_deconv.guide.iteration import Sky
from training.batches import TORCH, Batch


class Loss:
    """A sum of logarithms of errors, so that every example counts alike whatever its depth.

    The errors are the mean absolute error, the rms error before and after a small blur, the rms
    error in units of the noise, and the mean error of the extended part alone, which teaches the
    guide to tell stars from the light beneath them. The error of the total flux is added.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, shape = batch, batch.evidence.shape
        self._truth = batch.extended + batch.points
        self._blur = gaussian(TORCH, shape, 1.3)
        n = batch.evidence.upsample
        background = sum(TORCH.refined(f.background, n) for f in batch.evidence.frames) / n**2
        mean = self._mean(batch.extended)[:, None, None, None]
        level = self._blurred(batch.extended).clamp(min=0) + background + 0.03 * mean.clamp(max=30)
        self._weight = level.rsqrt()
        # Errors far below the noise do not matter, and would let a flat sky outweigh the rest.
        noise, signal = self._mean(level.sqrt()), mean.flatten() + 0.03 * self._mean(level.sqrt())
        self._floor = 0.03 * signal * noise / (signal + noise)
        self._noise_floor = self._floor / noise
        self._flux = self._mean(self._truth) + 0.3 * noise

    def _mean(self, values: Tensor) -> Tensor:
        scored = self._batch.scored
        return (values * scored).sum((1, 2, 3)) / scored.sum((1, 2, 3))

    def _blurred(self, image: Tensor) -> Tensor:
        return torch.fft.irfft2(torch.fft.rfft2(image) * self._blur, image.shape[2:])

    def _rms(self, values: Tensor, floor: Tensor) -> Tensor:
        return (self._mean(values.square()) + floor.square()).log() / 2

    def __call__(self, sky: Sky) -> Tensor:
        """One value for each example."""
        error = sky.extended + sky.points - self._truth
        beneath = (sky.extended - self._batch.extended) * self._weight
        return (
            0.35 * (self._mean(error.abs()) + self._floor).log()
            + 0.2 * self._rms(error, self._floor)
            + 0.15 * self._rms(self._blurred(error * self._batch.scored), self._floor)
            + 0.1 * self._rms(beneath, self._noise_floor)
            + 0.2 * (self._mean(beneath.abs()) + self._noise_floor).log()
            + 0.3 * (self._mean(error) / self._flux).square().add(0.02**2).sqrt().clamp(max=1)
        )
