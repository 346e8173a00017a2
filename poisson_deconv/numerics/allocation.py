"""The freeing of memory, in a process that is ours alone."""

import atexit
import ctypes
import gc
import platform

_TRIM, _MMAP, _HEAPS = -1, -3, -8  # glibc's numbers for these limits
_IS_GLIBC = platform.system() == "Linux" and platform.libc_ver()[0] == "glibc"


def collect_seldom() -> None:
    """The libraries load some 10⁵ lasting objects. Sweeping them takes a fifth of a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc would hand each large array back to the system, and fault it in again for the next.
    if _IS_GLIBC and ctypes.CDLL(None).mallopt(_MMAP, 2**28):
        ctypes.CDLL(None).mallopt(_TRIM, 2**28)
        ctypes.CDLL(None).mallopt(_HEAPS, 1)  # so that what one thread frees serves the others


def hand_back() -> None:
    """Return to the system the memory that has been freed, for other processes to use."""
    if _IS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)
