"""Array types shared by every layer, and the allocation of those that kernels stream through."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, int]
Point = tuple[float, float]  # a row and a column
Region = tuple[slice, slice]

_STRIP_PIXELS = 2**20


def strips(shape: Shape, start: int = 0) -> Iterator[slice]:
    """The rows from `start` on, a few megabytes at a time."""
    step = max(_STRIP_PIXELS // shape[1], 1)
    for row in range(start, shape[0], step):
        yield slice(row, min(row + step, shape[0]))


def whole(shape: Shape) -> Region:
    return slice(0, shape[0]), slice(0, shape[1])


def spread_blocks(shape: Shape, side: int, most: int) -> list[Region]:
    """Blocks of at most this side that cover an image, or the `most` on each axis that span it."""
    spans = []
    for length in shape:
        count = -(-length // side)
        chosen = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()
        spans.append([slice(length * k // count, length * (k + 1) // count) for k in chosen])
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


def widened(region: Region, margin: int, shape: tuple[int, ...]) -> tuple[Region, Region]:
    """`region` with a margin, as far as an image of this shape goes, and where it lies in that."""
    rows, columns = (
        slice(max(part.start - margin, 0), min(part.stop + margin, side))
        for part, side in zip(region, shape, strict=True)
    )
    down, across = (
        slice(part.start - wide.start, part.stop - wide.start)
        for part, wide in zip(region, (rows, columns), strict=True)
    )
    return (rows, columns), (down, across)


def middle_of(image: Array, size: int | tuple[int, ...]) -> Array:
    """The middle of an image, cut or padded to this odd size."""
    height, width = np.broadcast_to(size, 2).tolist()
    padded = np.pad(image, [(height // 2,) * 2, (width // 2,) * 2])
    top, left = (side // 2 for side in image.shape)
    return padded[top : top + height, left : left + width]


def binned(image: Array, n: int) -> Array:
    """The sums over squares of n × n pixels on the last two axes, which n must divide."""
    rows = reduce(np.add, (image[..., k::n, :] for k in range(n)))
    return image if n == 1 else reduce(np.add, (rows[..., k::n] for k in range(n)))


def refined(image: Array, n: int) -> Array:
    """Each pixel repeated n times on the last two axes. This is the transpose of `binned`."""
    return image if n == 1 else image.repeat(n, -1).repeat(n, -2)


def finite_values(images: Sequence[Array]) -> Array:
    return np.concatenate([image[np.isfinite(image)] for image in images])


def cut_squares(images: Sequence[Array], side: int) -> Array:
    """Cut the images into squares of this side, and stack them all in one array."""
    parts = []
    for image in images:
        rows, columns = (length // side for length in image.shape)
        grid = image[: rows * side, : columns * side].reshape(rows, side, columns, side)
        parts.append(grid.swapaxes(1, 2).reshape(-1, side, side))
    return np.concatenate(parts)


def aligned(shape: int | tuple[int, ...], dtype: Any, skew: int = 0) -> Array:
    """Zeros that start `skew` cache lines into a page.

    Vector loads then never straddle two lines, and arrays with different skews do not evict each
    other from the cache when their rows are a power of two long.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 4096, np.uint8)
    start = (64 * skew - memory.ctypes.data) % 4096
    return memory[start : start + size].view(dtype).reshape(shape)
