"""Python's garbage collector, in a process that is ours alone."""

import atexit
import gc


def collect_seldom() -> None:
    """The libraries load some 10⁵ lasting objects. Sweeping them takes a fifth of a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
