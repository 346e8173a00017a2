"""Progress on stderr, and the signals that stop the work."""

import copy
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from poisson_deconv.cli.terminal import Terminal
from poisson_deconv.numerics import compiled
from poisson_deconv.pipeline.executors import STOP_SIGNALS
from poisson_deconv.solvers.driver import Monitor, Step

_REDRAW_SECONDS = 0.1


class Display(Monitor):
    """Bars on a terminal; elsewhere plain lines, and those only with --verbose."""

    def __init__(self, terminal: Terminal, bars: Progress | None) -> None:
        super().__init__()
        self._terminal, self._bars = terminal, bars
        self._task, self._drawn = "", 0.0
        if bars:
            self._pieces = bars.add_task("done", visible=False, detail="")
            self._solve = bars.add_task("starting (a first run compiles)", total=None, detail="")

    def say(self, text: str, detail: bool = False) -> None:
        if self._terminal.verbose or not detail:
            self._terminal.note(text)

    def warn(self, text: str) -> None:
        self._terminal.warn([text])

    def renamed(self, task: str) -> Monitor:
        twin = copy.copy(self)
        twin._task = f"{task}: "
        return twin

    def stage(self, name: str, total: int) -> None:
        self.say(self._task + name, detail=True)
        if self._bars:
            self._bars.reset(
                self._solve, total=total, description=self._task + name, visible=True, detail=""
            )

    def step(self, iteration: int, step: Step) -> None:
        detail = f"iteration {iteration}  objective {step.objective:.8g}"
        detail += f"  change {step.relative_change:.1e}"
        if not self._bars:
            if iteration % 10 ** max(int(math.log10(iteration)), 1) == 0:
                self.say(f"  {detail}", detail=True)
        elif time.monotonic() > self._drawn + _REDRAW_SECONDS:
            self._drawn = time.monotonic()
            self._bars.update(self._solve, completed=iteration, detail=detail)

    def tally(self, done: int, total: int) -> None:
        if total > 1 and self._bars:
            self._bars.update(self._solve, visible=False)
            self._bars.update(
                self._pieces, completed=done, total=total, visible=True, detail=f"{done} of {total}"
            )
        elif total > 1:
            self.say(f"{done} of {total} done", detail=True)


@contextmanager
def watching(terminal: Terminal) -> Iterator[Monitor]:
    """Within it, a first Ctrl-C ends the work with the estimate in hand, and a second at once.

    SIGTERM counts as a first Ctrl-C however often it comes, since schedulers send it to both a
    process and its group.
    """
    if compiled.DISABLED:
        terminal.warn(["NUMBA_DISABLE_JIT is set, which makes this very slow; unset it for speed"])
    with ExitStack() as stack:
        bars = None
        if sys.stderr.isatty() and not terminal.quiet:
            texts = (
                TextColumn(form, markup=False)
                for form in ("{task.description}", "{task.fields[detail]}")
            )
            columns = next(texts), BarColumn(12), next(texts), TimeRemainingColumn(compact=True)
            console = Console(stderr=True, soft_wrap=False)
            bars = stack.enter_context(
                Progress(*columns, console=console, transient=True, redirect_stdout=False)
            )
        display = Display(terminal, bars)

        def interrupt(*_: object) -> None:
            display.stop.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield display
