"""What the guide is told about the data, in a form that NumPy and PyTorch can both hold.

Images have four axes: examples, channels, rows and columns. The package restores one example at a
time with NumPy, and training runs the same code on batches of tensors.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Tensor = Any


class Backend(NamedTuple):
    """An array library, with the few operations that the two libraries spell differently."""

    xp: Any
    forward: Callable[[Tensor], Tensor]  # the real FFT of the last two axes
    inverse: Callable[[Tensor, tuple[int, int]], Tensor]
    refined: Callable[[Tensor, int], Tensor]  # each pixel repeated n times on both axes
    constant: Callable[[Tensor], Tensor]  # the same values, which training does not differentiate
    squashed: Callable[[list[Tensor]], Tensor]  # sign(v) · log(1 + |v|), with the channels joined
    split: Callable[[Tensor, list[int]], Sequence[Tensor]]  # into so many channels each


class Frame(NamedTuple):
    """One frame as the guide sees it. On the detector's pixels, the data follow

        counts ~ Poisson(response · (blur(x) + stars + background)).

    response: the flat field, and 0 where there are no data.
    stars: the light of the stars that have been fitted already.
    blur: the exact operator, which multiplies by `share` and `exposure`, convolves and bins.
    transfer: the spectrum of the PSF, or of its mean if it varies; it is 1 at zero frequency.
    share: this frame's part of the depth of all the frames.
    exposure: on the sky's pixels, at most 1.
    """

    counts: Tensor
    response: Tensor
    background: Tensor
    stars: Tensor
    blur: Callable[[Tensor], Tensor]
    transfer: Tensor
    share: Tensor
    exposure: Tensor


class Evidence(NamedTuple):
    """The frames of one sky, and how far they can be trusted.

    psf_error: the relative error of each pixel of a star's predicted image.
    correlation: that of the noise in adjacent pixels.
    trust: the data count as if they held this many times their photons.
    """

    frames: Sequence[Frame]
    shape: tuple[int, int]
    upsample: int
    psf_error: Tensor
    correlation: Tensor
    trust: float = 1.0
