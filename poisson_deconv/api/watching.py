"""Progress and Ctrl-C during a Python call."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numba.core.compiler_lock import global_compiler_lock

from poisson_deconv.api.progress import Bar, Shown
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics.compiling import when_compiling


@contextmanager
def watching(progress: bool) -> Iterator[Monitor]:
    """Ctrl-C raises KeyboardInterrupt as usual, and also ends the work of every other thread.

    An exception would leave the compiler broken, so while that runs a first Ctrl-C only asks.
    """
    with ExitStack() as stack:
        monitor = Shown(stack.enter_context(Bar(is_kept=True))) if progress else Monitor()
        stack.enter_context(when_compiling(monitor.compiling))

        def interrupt(*_: object) -> None:
            waits = global_compiler_lock.is_locked() and not monitor.stop.is_set()
            monitor.stop.set()
            if not waits:
                raise KeyboardInterrupt

        is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if is_usual and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        try:
            yield monitor
        except Exception:
            if not monitor.stop.is_set():  # a library may have turned the interrupt into this
                raise
        finally:
            is_stopped = monitor.stop.is_set()
            monitor.stop.set()
        if is_stopped:
            raise KeyboardInterrupt
