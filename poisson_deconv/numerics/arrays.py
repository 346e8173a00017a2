"""Array types shared by every layer, and the allocation of those that kernels stream through."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, int]
Region = tuple[slice, slice]


def aligned(shape: int | tuple[int, ...], dtype: Any, skew: int = 0) -> Array:
    """Zeros that start `skew` cache lines into a page.

    Vector loads then never straddle two lines, and arrays with different skews do not evict each
    other from the cache when their rows are a power of two long.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 4096, np.uint8)
    start = (64 * skew - memory.ctypes.data) % 4096
    return memory[start : start + size].view(dtype).reshape(shape)
