"""The small U-Net that every stage of the guide shares."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, pixel_shuffle, relu

from poisson_deconv.guide.iteration import CONDITIONS, FEATURES, GAINS

WIDTHS = 16, 32, 64, 96  # channels at full, half, quarter and eighth resolution


class _Squash(torch.autograd.Function):
    """sign(v) · log(1 + |v|), with its derivative written out, which is quicker."""

    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        size = values.abs().add_(1)
        context.save_for_backward(size)
        return size.log().copysign_(values)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return gradient / context.saved_tensors[0]


def _convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, stride, 1)


class UNet(nn.Module):
    """Sides must be multiples of 8. The memory that it hands on is at half resolution."""

    def __init__(self) -> None:
        super().__init__()
        full, half, quarter, eighth = WIDTHS
        self.first = _convolution(FEATURES, full)
        self.to_half, self.at_half = _convolution(full, half, 2), _convolution(half, half)
        self.to_quarter = _convolution(half, quarter, 2)
        self.at_quarter = _convolution(quarter, quarter)
        self.to_eighth = nn.Conv2d(quarter, eighth, 2, 2)
        self.at_eighth = nn.Sequential(
            _convolution(eighth, eighth), nn.ReLU(), _convolution(eighth, eighth)
        )
        self.from_eighth = nn.Conv2d(eighth, 4 * quarter, 1)
        self.back_at_quarter = _convolution(quarter, quarter)
        self.from_quarter = nn.Conv2d(quarter, 4 * half, 1)
        self.back_at_half = _convolution(half, half)
        self.from_half = nn.Conv2d(half, 4 * full, 1)
        self.back_at_full, self.last = _convolution(full, full), _convolution(full, GAINS)
        self.conditioning = nn.Sequential(nn.Conv2d(CONDITIONS, 64, 1), nn.ReLU())
        self.offsets = nn.Conv2d(64, half + quarter + half + GAINS, 1)
        # The features that are logarithms of a level are centred and narrowed.
        shift, scale = torch.zeros(2, 1, FEATURES, 1, 1)
        shift[0, 10:14, 0, 0], scale[:] = torch.tensor([4.0, 0.0, 6.0, 1.3]), 1
        scale[0, 10:15, 0, 0] = torch.tensor([0.5, 0.5, 0.3, 1.0, 0.5])
        self.register_buffer("shift", -shift * scale)
        self.register_buffer("scale", scale)
        # Untrained, a stage is most of a Richardson-Lucy step, and hands little light to points.
        with torch.no_grad():
            self.offsets.weight *= 0.1
            self.last.weight *= 0.05
            self.offsets.bias[:] = self.last.bias[:] = 0
            self.offsets.bias[-GAINS:][[0, 12, 14, 15]] = torch.tensor([0.7, 1.0, -2.0, -1.0])

    def forward(
        self, features: Tensor, conditions: Tensor, memory: Tensor
    ) -> tuple[Tensor, Tensor]:
        if self.training:
            squashed = _Squash.apply(features)
        else:
            squashed = features.sign() * (features.abs() + 1).log()
        offsets = self.offsets(self.conditioning(conditions))
        *inner, outer = offsets.split([WIDTHS[1], WIDTHS[2], WIDTHS[1], GAINS], 1)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training):
            squashed = torch.addcmul(self.shift, squashed, self.scale)
            if self.training:
                squashed = squashed.to(torch.bfloat16, memory_format=torch.channels_last)
                inner = [offset.bfloat16() for offset in inner]
            full = relu(self.first(squashed))
            half = relu(self.to_half(full) + inner[0] + 0.5 * memory)
            half = half + relu(self.at_half(half))
            quarter = relu(self.to_quarter(half) + inner[1])
            quarter = quarter + relu(self.at_quarter(quarter))
            eighth = relu(self.to_eighth(quarter))
            eighth = eighth + self.at_eighth(eighth)
            quarter = self._joined(quarter, self.from_eighth, eighth)
            quarter = relu(self.back_at_quarter(quarter))
            half = self._joined(half, self.from_quarter, quarter)
            half = relu(self.back_at_half(half) + inner[2])
            full = relu(self.back_at_full(self._joined(full, self.from_half, half)))
            gains = self.last(full)
        return gains.to(torch.float32, memory_format=torch.contiguous_format) + outer, half

    def _joined(self, fine: Tensor, layer: Any, coarse: Tensor) -> Tensor:
        """`fine` plus the layer's output, each four of whose channels make a square of pixels."""
        if not self.training:
            return fine + pixel_shuffle(layer(coarse), 2)
        # The same sum, with the channels in an order that needs no slow shuffle.
        count, channels, rows, columns = fine.shape
        order = torch.arange(4 * channels).view(channels, 4).T.flatten()
        squares = conv2d(coarse, layer.weight[order], layer.bias[order]).permute(0, 2, 3, 1)
        squares = squares.reshape(count, rows // 2, columns // 2, 2, -1).transpose(2, 3)
        return fine + squares.reshape(count, rows, columns, channels).permute(0, 3, 1, 2)
