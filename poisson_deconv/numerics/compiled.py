"""How kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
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
        dispatcher: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)
    lock = Path(dispatcher.stats.cache_path, "compile.lock")
    dispatcher.compile = partial(_compile_alone, dispatcher.compile, lock)
    return dispatcher


def _compile_alone(compile: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """Two processes that add different signatures at once can leave numba's index pointing at
    the other's code. Taking turns also lets all but the first load what it compiled.
    """
    with ExitStack() as stack:
        with suppress(OSError, ImportError):  # not every system or file system has locks
            import fcntl

            fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
        try:
            return compile(signature)
        except OSError:  # the cache could not be saved, but the code is compiled and in memory
            return compile(signature)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece of a kernel. Editing one does not refresh the cache of other files."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


@inline
def row_of(values: Any, row: int) -> int:
    """Kernels take a constant map as a single row, which stays in the cache."""
    return min(row, values.shape[0] - 1)
