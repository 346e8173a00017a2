"""Type names shared by every layer."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, int]
Region = tuple[slice, slice]
