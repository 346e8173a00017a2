"""Examples stacked into the tensors that the guide's iteration takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch.nn import functional

from poisson_deconv.guide.inputs import Backend, FrameInput, GuideInput
from poisson_deconv.stars.psf_errors import allowance
from training.guide.examples import Layout, Library, Shot, draw
from training.guide.listing import Lister, Listing
from training.layers import PRECISION


class _Squash(torch.autograd.Function):
    """sign(v) · log(1 + |v|), with its derivative written out, which is quicker."""

    @staticmethod
    def forward(context: Any, values: torch.Tensor) -> torch.Tensor:
        size = values.abs().add_(1)
        context.save_for_backward(size)
        return values.abs().log1p_().copysign_(values)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> torch.Tensor:
        return gradient / context.saved_tensors[0]


TORCH = Backend(
    torch,
    torch.fft.rfft2,
    torch.fft.irfft2,
    lambda cells, n: cells if n == 1 else cells.repeat_interleave(n, 2).repeat_interleave(n, 3),
    torch.Tensor.detach,
    lambda images: _Squash.apply(torch.cat([image.to(PRECISION) for image in images], 1)),
    lambda images, counts: [part.float() for part in images.split(counts, 1)],
    lambda formula, *arguments: formula(*arguments),
)

# Each layout, and how often it is drawn. All of them hold about as many pixels.
_LAYOUTS = {
    Layout(64, 7, 1, 1, (1.0, 3.0)): 0.14,
    Layout(64, 7, 1, 1, (2.0, 5.0)): 0.26,
    Layout(80, 4, 1, 1, (2.0, 7.0)): 0.32,
    Layout(112, 2, 1, 1, (5.0, 25.0)): 0.09,
    Layout(64, 6, 1, 2, (1.5, 5.0)): 0.07,
    Layout(80, 4, 2, 1, (2.4, 10.0)): 0.10,
    Layout(96, 3, 3, 1, (3.5, 14.0)): 0.01,
    Layout(96, 3, 4, 2, (4.5, 14.0)): 0.01,
}


class Lesson(NamedTuple):
    """The input for one half of the guide, and the truth, which is as in `Listing`."""

    given: GuideInput
    extended: torch.Tensor
    scored: torch.Tensor
    near: torch.Tensor
    weights: torch.Tensor
    points: torch.Tensor
    false: torch.Tensor


def _stacked(values: Any) -> torch.Tensor:
    array = np.array(values)
    array = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
    return torch.from_numpy(array.reshape(len(array), 1, *(array.shape[1:] or (1, 1))))


def _frame(shots: Sequence[Shot], light: Sequence[Any], n: int) -> FrameInput:
    counts, response, background, operator, transfer, share, exposure = (
        _stacked(column) for column in list(zip(*shots, strict=True))[:7]
    )
    operator, stars = operator * share, _stacked(light)

    def blur(image: torch.Tensor) -> torch.Tensor:
        blurred = torch.fft.irfft2(torch.fft.rfft2(image * exposure) * operator, image.shape[2:])
        return blurred if n == 1 else functional.avg_pool2d(blurred, n, divisor_override=1)

    pairs = zip(shots, light, strict=True)
    doubt = _stacked([allowance(own, shot.error, shot.area) + shot.spikes for shot, own in pairs])
    return FrameInput(counts, response, background, stars, doubt, blur, transfer, share, exposure)


class Batch:
    """Examples of one layout. The stars are listed anew for each half of the guide, as in use."""

    def __init__(self, library: Library, rng: Generator, grainy: bool) -> None:
        self._layout = list(_LAYOUTS)[rng.choice(len(_LAYOUTS), p=list(_LAYOUTS.values()))]
        self._examples = [
            draw(library, rng, self._layout, grainy) for _ in range(self._layout.count)
        ]
        self._listers = [Lister(example, rng) for example in self._examples]
        self._first = [lister.first() for lister in self._listers]

    def for_draft(self) -> Lesson:
        return self._lesson(self._first, 1.0)

    def after(self, beneath: torch.Tensor, spread: torch.Tensor) -> Lesson:
        """The lesson for the last stages, given the draft's extended part and its error."""
        images = (values.detach()[:, 0].double().numpy() for values in (beneath, spread))
        listings = list(map(Lister.second, self._listers, self._first, *images))
        return self._lesson(listings, _stacked([example.trust for example in self._examples]))

    def _lesson(self, listings: Sequence[Listing], trust: Any) -> Lesson:
        layout, examples = self._layout, self._examples
        frames = [
            _frame(
                [e.shots[k] for e in examples], [one.light[k] for one in listings], layout.upsample
            )
            for k in range(layout.frames)
        ]
        slack, *known, unfair = map(_stacked, list(zip(*listings, strict=True))[1:-1])
        extended, scored, correlation = (
            _stacked([getattr(example, name) for example in examples])
            for name in ("extended", "scored", "correlation")
        )
        given = GuideInput(frames, (layout.side,) * 2, layout.upsample, slack, correlation, trust)
        return Lesson(given, extended, scored * (1 - 0.95 * unfair), *known)
