"""Where tasks run: in this process, on its threads, or in a pool. Dask is in `cluster`."""

import multiprocessing
import os
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import islice
from typing import Any, Self

from poisson_deconv.errors import RunError
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.allocation import collect_seldom, hand_back
from poisson_deconv.numerics.compiling import when_compiling

Task = Callable[[Any, Monitor], Any]
POLL_SECONDS = 0.2
START_METHOD = "spawn"  # a fork would copy the locks of this process's threads
STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
WORKER_DIED = "its worker process died; if memory ran out, use fewer --jobs or a smaller --tile"

_monitor: Any = None  # in a pool's worker


class Abandoned(Exception):
    """The outcome of a task that had been sent out when the work was stopped."""


class Executor(ABC):
    """Runs a task on many items. Use it as a context manager."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:  # noqa: B027
        """Release the workers."""

    def warm(self, task: Task, item: Any) -> None:  # noqa: B027
        """Have other processes load what `task` needs by trying it, while this one is busy."""

    @abstractmethod
    def map(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Yield each item's index with its result or its exception, in any order.

        Items are drawn only as workers come free, so memory does not grow with their number. None
        is drawn once the monitor says stop.
        """

    def results(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Like `map`, but the first failure is raised and ends the work."""
        for index, result in self.map(task, items):
            if isinstance(result, Abandoned):
                continue
            if isinstance(result, Exception):
                raise result
            yield index, result


# Given the number of pieces, where to restore them.
ExecutorFor = Callable[[int], AbstractContextManager[Executor]]


class Inline(Executor):
    """Runs the tasks one after another in this process."""

    def map(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        for index, item in enumerate(items):
            try:
                result = task(item, self.monitor)
            except Exception as error:
                result = error
            yield index, result
            if self.monitor.stop.is_set():
                return


class Threads(Executor):
    """Runs a few tasks side by side in this process, as workers would rerun a caller's script."""

    def map(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        queue = enumerate(items)
        while not self.monitor.stop.is_set() and (batch := list(islice(queue, threads.count()))):
            monitor = self.monitor if len(batch) == 1 else self.monitor.muted()
            yield from threads.spread(partial(_numbered, task, monitor), batch)


def _numbered(task: Task, monitor: Monitor, entry: tuple[int, Any]) -> tuple[int, Any]:
    return entry[0], task(entry[1], monitor)


class Pool(Executor):
    """Runs the tasks in local processes, each on its own, so a death costs only one task."""

    def __init__(self, monitor: Monitor, jobs: int, threads_each: int) -> None:
        super().__init__(monitor)
        self._context = multiprocessing.get_context(START_METHOD)
        # A pipe, since a worker killed while it held an Event's lock would hang the others.
        self._stop_reader, self._stop_writer = self._context.Pipe(duplex=False)
        self._compiling = self._context.RawValue("b", 0)
        self._shares: list[Any] = []
        self._workers: list[futures.Executor] = []
        self.grow(jobs, threads_each)

    def grow(self, jobs: int, threads_each: int) -> Self:
        """A worker's process starts with its first task."""
        self._threads = threads_each
        for slot in range(len(self._workers), jobs):
            self._shares.append(self._context.RawValue("d", 0))
            self._workers.append(self._worker(slot))
        return self

    def _worker(self, slot: int) -> futures.Executor:
        shared = self._stop_reader, self._shares[slot], self._compiling
        return ProcessPoolExecutor(1, self._context, _start_worker, shared)

    def _submit(self, slot: int, task: Task, item: Any) -> Future[Any]:
        try:
            with _signals_blocked():
                return self._workers[slot].submit(_run, task, item, self._threads)
        except BrokenProcessPool:
            self._workers[slot].shutdown(wait=False)
            self._workers[slot] = self._worker(slot)
            return self._submit(slot, task, item)

    def map(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        hand_back()
        queue, free = enumerate(items), list(range(len(self._workers)))
        running: dict[Future[Any], tuple[int, int]] = {}
        while True:
            if self.monitor.stop.is_set():
                self._halt()
            while free and not self.monitor.stop.is_set() and (entry := next(queue, None)):
                slot = free.pop()
                running[self._submit(slot, task, entry[1])] = entry[0], slot
            if not running:
                return
            self.monitor.reach(sum(share.value for share in self._shares))
            if state := self._compiling.value:
                self._compiling.value = 0
                self.monitor.compiling(state > 0)
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                index, slot = running.pop(future)
                free.append(slot)
                self._shares[slot].value = 0
                error = future.exception()
                yield (
                    index,
                    RunError(WORKER_DIED)
                    if isinstance(error, BrokenProcessPool)
                    else error or future.result(),
                )

    def _halt(self) -> None:
        self._stop_writer.close()

    def __exit__(self, *_: object) -> None:
        self._halt()
        with threads.limit(len(self._workers)):  # each takes a moment to end
            threads.spread(lambda worker: worker.shutdown(cancel_futures=True), self._workers)
        self._stop_reader.close()


class SharedPool(Pool):
    """A pool whose first worker is a thread of this process, which has loaded everything already.

    That saves a start-up and its memory, for the pieces of one job, which fail together anyway.
    """

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor, 1, 1)
        self._own = _Worker(self._shares[0], self._compiling)

    def _worker(self, slot: int) -> futures.Executor:
        return super()._worker(slot) if slot else futures.ThreadPoolExecutor(1)

    def _submit(self, slot: int, task: Task, item: Any) -> Future[Any]:
        if slot:
            return super()._submit(slot, task, item)
        return self._workers[0].submit(_run, task, item, self._threads, self._own)

    def warm(self, task: Task, item: Any) -> None:
        for slot in range(1, len(self._workers)):
            self._submit(slot, partial(_unseen, task), item)

    def _halt(self) -> None:
        super()._halt()
        self._own.stop.set()


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A worker started meanwhile inherits the block, so no signal hits it as it loads."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Worker(Monitor):
    """Reports through shared numbers. `compiling` becomes -1 if the code cannot be kept."""

    def __init__(self, share: Any, compiling: Any) -> None:
        super().__init__()
        self._share, self._compiling = share, compiling

    def show(self, share: float) -> None:
        self._share.value = share

    def compiling(self, is_kept: bool) -> None:
        self._compiling.value = 1 if is_kept else -1


def _start_worker(stop_reader: Any, share: Any, compiling: Any) -> None:
    global _monitor
    _monitor = _Worker(share, compiling)
    collect_seldom()
    for number in STOP_SIGNALS:  # they reach the whole process group, and the parent answers
        signal.signal(number, signal.SIG_IGN)

    def await_stop() -> None:
        stop_reader.poll(None)
        _monitor.stop.set()

    def die_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    for watcher in (await_stop, die_with_parent):
        threading.Thread(target=watcher, daemon=True).start()


def _unseen(task: Task, item: Any, monitor: Monitor) -> None:
    task(item, monitor.muted())


def _run(task: Task, item: Any, count: int, monitor: Monitor | None = None) -> Any:
    monitor = monitor or _monitor
    with threads.limit(count), when_compiling(monitor.compiling):
        return task(item, monitor)
