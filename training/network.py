"""The small U-Net that every stage of the guide shares."""

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from poisson_deconv.guide.iteration import CONDITIONS, FEATURES, GAINS

WIDTHS = 16, 32, 64, 96  # channels at full, half, quarter and eighth resolution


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
        offsets = self.offsets(self.conditioning(conditions))
        *inner, outer = offsets.split([WIDTHS[1], WIDTHS[2], WIDTHS[1], GAINS], 1)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training):
            features = torch.addcmul(self.shift, features, self.scale)
            if self.training:
                features = features.to(torch.bfloat16, memory_format=torch.channels_last)
                inner = [offset.bfloat16() for offset in inner]
            full = relu(self.first(features))
            half = relu(self.to_half(full) + inner[0] + 0.5 * memory)
            half = half + relu(self.at_half(half))
            quarter = relu(self.to_quarter(half) + inner[1])
            quarter = quarter + relu(self.at_quarter(quarter))
            eighth = relu(self.to_eighth(quarter))
            eighth = eighth + self.at_eighth(eighth)
            quarter = _joined(quarter, self.from_eighth(eighth))
            quarter = relu(self.back_at_quarter(quarter))
            half = _joined(half, self.from_quarter(quarter))
            half = relu(self.back_at_half(half) + inner[2])
            full = relu(self.back_at_full(_joined(full, self.from_half(half))))
            gains = self.last(full)
        return gains.to(torch.float32, memory_format=torch.contiguous_format) + outer, half


def _joined(fine: Tensor, coarse: Tensor) -> Tensor:
    """`fine` plus `coarse`, whose four groups of channels make each square of four pixels.

    With the channels last, this copies whole runs of numbers, and is quicker than a pixel shuffle.
    """
    count, channels, rows, columns = fine.shape
    squares = coarse.permute(0, 2, 3, 1).reshape(-1, columns // 2, 2, 2 * channels).transpose(1, 2)
    return fine + squares.reshape(count, rows, columns, channels).permute(0, 3, 1, 2)
