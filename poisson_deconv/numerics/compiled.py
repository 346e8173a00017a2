"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from poisson_deconv.numerics.compiling import announce
from poisson_deconv.numerics.locks import locked

_OPTIONS: dict[str, Any] = {
    # Reassociation lets sums vectorise. The flags that assume no NaN or Inf are left out, so
    # that a diverging run still shows as one.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "_nrt": False,  # kernels allocate nothing, so row views need no reference counts
}

DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
# An unsigned index skips the test for negative ones, which would stop a loop from vectorising.
index: Any = int if DISABLED else numba.uintp


def _source_digest() -> str:
    """A digest of each file that defines a kernel or a piece of one, and of those that it imports.

    Compiled code holds the values of any constants from them.
    """
    root = Path(__file__).parents[1]
    sources = {path: path.read_bytes() for path in sorted(root.rglob("*.py"))}
    kernels = {path for path, text in sources.items() if b"numerics.compiled" in text}
    names = re.findall(rb"from poisson_deconv\.([\w.]+)", b"".join(sources[k] for k in kernels))
    used = kernels | {root / f"{name.decode().replace('.', '/')}.py" for name in names}
    return hashlib.sha256(b"".join(sources[k] for k in sources if k in used)).hexdigest()[:12]


_DIGEST = _source_digest()


class _Announcer(event.Listener):
    is_kept = True

    def on_start(self, event: Any) -> None:
        announce(self.is_kept)

    def on_end(self, event: Any) -> None:
        """The work's next step shows that."""


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that Python calls; it runs without the GIL."""
    if DISABLED:
        return np.errstate(all="ignore")(function)
    # numba watches only the kernel's own file, not those of the pieces that it inlines. Its cache
    # files are named after the function, so with the digest in that name no stale one is found.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        dispatcher: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        _Announcer.is_kept = False
        return numba.njit(nogil=True, **_OPTIONS)(function)
    lock, cache = Path(dispatcher.stats.cache_path, "compile.lock"), dispatcher._cache
    # numba would first set up its whole compiler, which takes longer than loading every kernel.
    cache.load_overload = getattr(cache, "_load_overload", cache.load_overload)
    dispatcher.compile = partial(_compile_alone, dispatcher.compile, cache, lock)
    return dispatcher


def _compile_alone(compile: Callable[[Any], Any], cache: Any, lock: Path, signature: Any) -> Any:
    """Compile or load a kernel while no other process does.

    Two processes that add different signatures at once can leave numba's index pointing at the
    other's code. Taking turns also lets all but the first load what it compiled.
    """
    with locked(lock):
        try:
            return compile(signature)
        except OSError:  # the cache could not be saved, but the code is compiled and in memory
            announce(False)
        except Exception:  # a file of the cache is damaged, which unpickling shows in many ways
            try:
                cache.flush()
            except OSError:
                cache.disable()
        return compile(signature)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece of a kernel."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def piece(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a part of a kernel that is too large to copy into each of its callers."""
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**bare, **_OPTIONS)(function)


@inline
def row_of(values: Any, row: int) -> int:
    """The row of a map to read. A constant map has a single row, which stays in the cache."""
    return min(row, values.shape[0] - 1)
