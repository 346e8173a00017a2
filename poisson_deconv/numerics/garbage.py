"""The freeing of memory, in a process that is ours alone."""

import atexit
import ctypes
import gc
import platform

_TRIM, _MMAP = -1, -3  # glibc's numbers for these thresholds


def collect_seldom() -> None:
    """The libraries load some 10⁵ lasting objects. Sweeping them takes a fifth of a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc would hand each large array back to the system, and fault it in again for the next.
    if platform.libc_ver()[0] == "glibc" and ctypes.CDLL(None).mallopt(_MMAP, 2**28):
        ctypes.CDLL(None).mallopt(_TRIM, 2**28)
