"""What the guide is told about the data, in a form that NumPy and PyTorch can both hold.

Images have four axes: examples, channels, rows and columns. The package restores one example at a
time with NumPy, and training runs the same code on batches of tensors.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

Tensor = Any


class Network(Protocol):
    """The guide's network, whose inputs are all in units of the noise."""

    def gains(self, features: Tensor, conditions: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The length of each move, and the memory for the next stage. The first gets None."""

    def errors(self, features: Tensor, memory: Tensor) -> Tensor:
        """The logarithm of each kind of error that the stage leaves, over its usual size."""


class Backend(NamedTuple):
    """An array library, with the few operations that the two libraries spell differently."""

    xp: Any
    forward: Callable[[Tensor], Tensor]  # the real FFT of the last two axes
    inverse: Callable[[Tensor, tuple[int, int]], Tensor]
    refined: Callable[[Tensor, int], Tensor]  # each pixel repeated n times on both axes
    constant: Callable[[Tensor], Tensor]  # the same values, which training does not differentiate
    squashed: Callable[[list[Tensor]], Tensor]  # sign(v) · log(1 + |v|), with the channels joined
    split: Callable[[Tensor, list[int]], Sequence[Tensor]]  # into so many channels each
    pointwise: Callable[..., Sequence[Tensor]]  # calls a formula that treats each pixel on its own


class FrameInput(NamedTuple):
    """One frame as the guide sees it. On the detector's pixels, the data follow

        counts ~ Poisson(response · (blur(x) + stars + background)).

    response: the flat field, and 0 where there are no data.
    stars: the light of the stars that have been fitted already.
    doubt: the variance of the error in that light, which counts as noise.
    blur: the exact operator, which multiplies by `share` and `exposure`, convolves and bins.
    transfer: the spectrum of the PSF, or of its mean if it varies; it is 1 at zero frequency.
    share: this frame's part of the depth of all the frames.
    exposure: on the sky's pixels, at most 1.
    """

    counts: Tensor
    response: Tensor
    background: Tensor
    stars: Tensor
    doubt: Tensor
    blur: Callable[[Tensor], Tensor]
    transfer: Tensor
    share: Tensor
    exposure: Tensor


class GuideInput(NamedTuple):
    """The frames of one sky, and how far they can be trusted.

    slack: the part of each fitted star's flux that is in doubt, as an image of points. The guide's
        point part starts from it, so the guide can trade it against the light beneath the star.
    correlation: that of the noise in adjacent pixels.
    trust: the data count as if they held this many times their photons.
    """

    frames: Sequence[FrameInput]
    shape: tuple[int, int]
    upsample: int
    slack: Tensor
    correlation: Tensor
    trust: Tensor = 1.0
