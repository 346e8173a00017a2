"""Examples stacked into the tensors that the guide's iteration takes."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch.nn import functional

from poisson_deconv.guide.frames import Backend, Evidence, Frame
from training.examples import Layout, Library, Shot, draw


class _Squash(torch.autograd.Function):
    """sign(v) · log(1 + |v|), with its derivative written out, which is quicker."""

    @staticmethod
    def forward(context: Any, values: torch.Tensor) -> torch.Tensor:
        size = values.abs().add_(1)
        context.save_for_backward(size)
        return size.log().copysign_(values)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> torch.Tensor:
        return gradient / context.saved_tensors[0]


TORCH = Backend(
    torch,
    torch.fft.rfft2,
    torch.fft.irfft2,
    lambda cells, n: cells if n == 1 else cells.repeat_interleave(n, 2).repeat_interleave(n, 3),
    torch.Tensor.detach,
    lambda images: _Squash.apply(torch.cat(images, 1)),
    lambda images, counts: images.split(counts, 1),
)

# Each layout, and how often it is drawn. All of them hold about as many pixels.
_LAYOUTS = {
    Layout(64, 8, 1, 1, (1.0, 4.0)): 0.13,
    Layout(64, 8, 1, 1, (2.0, 5.0)): 0.23,
    Layout(80, 5, 1, 1, (2.0, 7.0)): 0.36,
    Layout(112, 3, 1, 1, (5.0, 25.0)): 0.12,
    Layout(64, 8, 1, 2, (1.5, 5.0)): 0.09,
    Layout(80, 5, 2, 1, (2.2, 10.0)): 0.05,
    Layout(96, 4, 3, 1, (3.5, 14.0)): 0.01,
    Layout(96, 4, 4, 2, (4.5, 14.0)): 0.01,
}


class Batch(NamedTuple):
    evidence: Evidence
    extended: torch.Tensor
    points: torch.Tensor
    scored: torch.Tensor


def _stacked(values: Any) -> torch.Tensor:
    array = np.array(values)
    array = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
    return torch.from_numpy(array.reshape(len(array), 1, *(array.shape[1:] or (1, 1))))


def _frame(shots: tuple[Shot, ...], layout: Layout) -> Frame:
    counts, response, background, stars, operator, transfer, share, exposure = (
        _stacked(column) for column in zip(*shots, strict=True)
    )
    n, operator = layout.upsample, operator * share

    def blur(image: torch.Tensor) -> torch.Tensor:
        blurred = torch.fft.irfft2(torch.fft.rfft2(image * exposure) * operator, image.shape[2:])
        return blurred if n == 1 else functional.avg_pool2d(blurred, n, divisor_override=1)

    return Frame(counts, response, background, stars, blur, transfer, share, exposure)


def draw_batch(library: Library, rng: Generator) -> Batch:
    layout = list(_LAYOUTS)[rng.choice(len(_LAYOUTS), p=list(_LAYOUTS.values()))]
    shots, *columns = zip(*(draw(library, rng, layout) for _ in range(layout.count)), strict=True)
    extended, points, scored, error, correlation = map(_stacked, columns)
    frames = [_frame(column, layout) for column in zip(*shots, strict=True)]
    evidence = Evidence(frames, (layout.side, layout.side), layout.upsample, error, correlation)
    return Batch(evidence, extended, points, scored)
