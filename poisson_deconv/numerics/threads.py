"""The threads that kernels share.

Plain Python threads around kernels that release the GIL: unlike numba's own pool, they survive
a fork and can be used from several threads at once.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from threading import Event
from typing import TypeVar

from poisson_deconv.numerics.cores import cores

Item = TypeVar("Item")
Out = TypeVar("Out")

# Below this many pixels, waking a thread costs more than it saves.
MIN_THREADED = 200_000
# Work is cut the same way whatever the number of threads, so sums round the same way.
_PIECE_PIXELS, _MOST_PIECES = 2**18, 64

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def count() -> int:
    """How many threads the caller may use."""
    return _limit.get() or cores()


@contextmanager
def limit(threads: int | None) -> Iterator[None]:
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(_pid: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="poisson-deconv")


def spread(function: Callable[[Item], Out], items: Sequence[Item]) -> list[Out]:
    """Call `function` on each item, with the caller's threads shared out among the items."""
    lanes = min(count(), len(items))
    if lanes <= 1:
        return [function(item) for item in items]
    each, failed = count() // lanes, Event()

    def lane(index: int) -> list[Out]:
        with limit(each):
            share = items[index * len(items) // lanes : (index + 1) * len(items) // lanes]
            return [function(item) for item in share if not failed.is_set()]

    others = [_pool(os.getpid()).submit(lane, index) for index in range(1, lanes)]
    try:
        return lane(0) + [out for other in others for out in other.result()]
    finally:
        failed.set()  # so that after an error or Ctrl-C the other threads do not work on


def together(tasks: Sequence[Callable[[], Out]], pixels: int) -> list[Out]:
    """Run the tasks side by side, if the image is too small for each to be split by rows.

    On a very small image even that is not worth waking a thread for.
    """
    if MIN_THREADED // 8 <= pixels < MIN_THREADED:
        return spread(lambda task: task(), tasks)
    return [task() for task in tasks]


def over_rows(
    function: Callable[[int, int], Out], shape: Sequence[int], reach: int = 0, is_slow: bool = False
) -> list[Out]:
    """Call `function(start, stop)` on strips that cover the rows of an array.

    A function that adds into rows up to `reach` outside its strip gets alternate strips in two
    turns, so that no two threads touch one row. One that `is_slow` gets strips of any array.
    """
    rows = shape[0]
    wanted = min(max(rows * shape[1] // _PIECE_PIXELS, 4), _MOST_PIECES)
    pieces = min(wanted, rows // max(2 * reach, 1)) // 2 * 2
    if (rows * shape[1] < MIN_THREADED and not is_slow) or pieces < 2:
        return [function(0, rows)]
    strips = list(pairwise(rows * index // pieces for index in range(pieces + 1)))
    turns = [strips[0::2], strips[1::2]] if reach else [strips]
    return [out for turn in turns for out in spread(lambda strip: function(*strip), turn)]


def summed(
    kernel: Callable[..., Sequence[float]], shape: Sequence[int], *arguments: object
) -> list[float]:
    """Run `kernel(*arguments, start, stop)` over the rows, and add up each of its results."""
    parts = over_rows(lambda start, stop: kernel(*arguments, start, stop), shape)
    return [sum(column) for column in zip(*parts, strict=True)]
