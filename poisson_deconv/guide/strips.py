"""Working out a formula of many images in strips, whose partial results stay in the cache."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array

_PIXELS = 2**15


def in_strips(formula: Callable[..., Sequence[Array]], *arguments: Any) -> Sequence[Array]:
    """`formula(*arguments)`, which must treat each pixel of the first argument on its own.

    The others are images on the same or a finer grid, constants, or named tuples of these.
    """
    height, width = arguments[0].shape[2:]
    step = max(_PIXELS // width, 2)
    if height < 2 * step:
        return formula(*arguments)

    def part(value: Any, start: int) -> Any:
        if isinstance(value, tuple):
            return value._make(part(one, start) for one in value)  # type: ignore[attr-defined]
        n = value.shape[2] // height if np.ndim(value) == 4 else 0
        return value[:, :, n * start : n * (start + step)] if n else value

    def fill(start: int, found: Sequence[Array] = ()) -> None:
        found = found or formula(*(part(one, start) for one in arguments))
        for output, own in zip(outputs, found, strict=True):
            part(output, start)[:] = own

    first = formula(*(part(one, 0) for one in arguments))
    outputs = [
        np.empty((*one.shape[:2], one.shape[2] // step * height, one.shape[3]), one.dtype)
        for one in first
    ]
    fill(0, first)
    threads.spread(fill, range(step, height, step))
    return outputs
