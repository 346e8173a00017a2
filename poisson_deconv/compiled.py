"""How kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {
    # Reassociation lets sums vectorise. The flags that assume no NaN or Inf are left out, so
    # that a diverging run still shows as one.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "_nrt": False,  # kernels allocate nothing, so row views need no reference counts
}

# An unsigned index skips the test for negative ones, which would stop a loop from vectorising.
index: Any = numba.uintp


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that Python calls; it runs without the GIL."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece of a kernel. Editing one does not refresh the cache of other files."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


@inline
def row_of(values: Any, row: int) -> int:
    """Kernels take a constant map as a single row, which stays in the cache."""
    return min(row, values.shape[0] - 1)
