"""The progress bar. It loads quickly, so that a command can show it at once."""

import math
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any, Self

from poisson_deconv.monitor import Monitor

_GUESS_SHARE = 0.05


class TimeLeft:
    """The time that a job still needs, from its pace so far and a first guess of its length.

    The guess counts as much as the pace over `_GUESS_SHARE` of the job, so it soon fades. Start-up
    says nothing of the pace, which is therefore measured from the first step.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._guess, self.share = clock, 0.0, 0.0
        self._first: tuple[float, float] | None = None
        self._end: float | None = None
        self._cause = ""

    def expect(self, seconds: float) -> None:
        self._guess, self._end = seconds, self._clock() + seconds

    def wait(self, cause: str) -> None:
        """Show `cause` until the next step, from which the pace is measured afresh."""
        self._cause, self._first, self._end = cause, None, None

    def move(self, share: float) -> None:
        if share <= self.share:
            return
        now, self.share = self._clock(), min(share, 1)
        self._first = began, start = self._first or (now, self.share)
        weight = _GUESS_SHARE * bool(self._guess)
        if gained := self.share - start + weight:
            self._end = now + (1 - self.share) * (now - began + weight * self._guess) / gained

    def __str__(self) -> str:
        """It is read at every refresh of the bar, so it counts down between steps too."""
        if (end := self._end) is None:
            return self._cause
        seconds = math.ceil(end - self._clock())
        return f"about {timedelta(seconds=max(seconds, 1))} left" if seconds >= 0 else ""


class Bar:
    """One line on stderr for the whole job, for as long as a `with` block runs.

    One that `is_kept` was asked for, so it is drawn even without a terminal, as in a notebook.
    """

    def __init__(self, is_kept: bool = False) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        forms = "{task.percentage:3.0f}%", "{task.fields[left]}", "{task.fields[pieces]}"
        texts = (TextColumn(form, markup=False) for form in (*forms, "{task.description}"))
        self._progress = Progress(
            *(BarColumn(16), next(texts), TimeElapsedColumn(), *texts),
            console=Console(stderr=True, force_terminal=is_kept or None, force_jupyter=False),
            transient=not is_kept,
            redirect_stdout=False,
            redirect_stderr=not is_kept,
        )
        self.left = TimeLeft()
        self._line = self._progress.add_task("starting", total=1, pieces="", left=self.left)

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.label(description="stopped" if error else "done", left="")
        self._progress.stop()

    def label(self, **texts: Any) -> None:
        self._progress.update(self._line, **texts)

    def move(self, share: float) -> None:
        self.left.move(share)
        self.label(completed=self.left.share)


class Shown(Monitor):
    """Shows the progress on a bar, if it has one."""

    def __init__(self, bar: Bar | None) -> None:
        super().__init__()
        self._bar = bar

    def stage(self, name: str) -> None:
        if self._bar:
            self._bar.label(description=self._task + name)

    def expect(self, seconds: float) -> None:
        if self._bar:
            self._bar.left.expect(seconds)

    def compiling(self, is_kept: bool) -> None:
        if self._bar:
            self._bar.left.wait("compiling")

    def show(self, share: float) -> None:
        if self._bar:
            self._bar.move(share)

    def tally(self, done: int, total: int) -> None:
        super().tally(done, total)
        if total > 1 and self._bar:
            self._bar.label(description="restoring", pieces=f"{done} of {total} finished")
