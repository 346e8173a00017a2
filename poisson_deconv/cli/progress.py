"""Progress on stderr, and the signals that stop the work."""

import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from poisson_deconv.api.progress import Bar, Shown
from poisson_deconv.cli.terminal import Terminal
from poisson_deconv.monitor import Monitor, Step
from poisson_deconv.numerics.compiling import when_compiling
from poisson_deconv.pipeline.executors import STOP_SIGNALS


class Display(Shown):
    """A bar on a terminal; elsewhere plain lines, and those only with --verbose."""

    def __init__(self, terminal: Terminal, bar: Bar | None) -> None:
        super().__init__(bar)
        self._terminal = terminal
        self._has_compiled = False

    def say(self, text: str, detail: bool = False) -> None:
        if self._terminal.verbose or not detail:
            self._terminal.note(text)

    def warn(self, text: str) -> None:
        self._terminal.warn([text])

    def stage(self, name: str) -> None:
        self.say(self._task + name, detail=True)
        super().stage(name)

    def step(self, iteration: int, step: Step) -> None:
        if iteration % 10 ** max(int(math.log10(iteration)), 1) == 0:
            detail = f"objective {step.objective:.8g}  change {step.relative_change:.1e}"
            self.say(f"  iteration {iteration}  {detail}", detail=True)

    def compiling(self, is_kept: bool) -> None:
        if not is_kept:
            self.warn(
                "compiled code cannot be saved, so every run spends up to a minute on compiling; "
                "set NUMBA_CACHE_DIR to a folder that you can write"
            )
        elif not self._has_compiled:
            self._has_compiled = True
            self.say(
                "compiling for this machine; that can take a minute, and is kept for next time"
            )
        super().compiling(is_kept)

    def tally(self, done: int, total: int) -> None:
        super().tally(done, total)
        if total > 1 and not self._bar:
            self.say(f"{done} of {total} done", detail=True)


@contextmanager
def watching(terminal: Terminal) -> Iterator[Monitor]:
    """Show progress, and let Ctrl-C stop the work, for as long as the block runs.

    A first Ctrl-C ends the work with the estimate in hand, and a second ends it at once. SIGTERM
    counts as a first Ctrl-C however often it comes, since schedulers send it to both a process and
    its group.
    """
    # Numba itself is not asked, since it takes half a second to load.
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        terminal.warn(["NUMBA_DISABLE_JIT is set, which makes this very slow; unset it for speed"])
    with ExitStack() as stack:
        shown = sys.stderr.isatty() and not terminal.quiet
        display = Display(terminal, stack.enter_context(Bar()) if shown else None)
        stack.enter_context(when_compiling(display.compiling))

        def interrupt(*_: object) -> None:
            display.stop.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield display
