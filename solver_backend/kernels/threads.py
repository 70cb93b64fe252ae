"""A pool of threads for kernels that release the GIL.

Numba's own `parallel=True` is, without TBB, either not fork-safe or not thread-safe.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any

from threadpoolctl import ThreadpoolController

CHUNK = 1 << 16  # Entries in a unit of work; less does not pay for waking a thread.
MOST_BY_DEFAULT = 8  # The kernels are bound by memory beyond this.

_threads: ContextVar[int] = ContextVar("threads", default=1)
_blas = cache(ThreadpoolController)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="pedi")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # Threads do not survive a fork.


def thread_count() -> int:
    return _threads.get()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Limit the kernels and BLAS to `count` threads. None uses the available cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    token = _threads.set(count or min(cores or 1, MOST_BY_DEFAULT))
    try:
        with _blas().limit(limits=count, user_api="blas") if count else nullcontext():
            yield
    finally:
        _threads.reset(token)


def run_all(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call `function` with each tuple of arguments, all at once."""
    others = [_pool().submit(function, *arguments) for arguments in calls[1:]]
    return [function(*arguments) for arguments in calls[:1]] + [call.result() for call in others]


def split(size: int, parts: int) -> list[tuple[int, int]]:
    """Cut range(size) into nearly equal (start, stop) pairs."""
    return list(pairwise(size * part // parts for part in range(parts + 1)))


def over_range(function: Callable[..., None], size: int, work: int, *arguments: Any) -> None:
    """Share `function(start, stop, *arguments)` among the threads, if `work` is large."""
    parts = min(thread_count(), work // (2 * CHUNK), size)
    if parts <= 1:
        function(0, size, *arguments)
    else:
        run_all(function, [(*bounds, *arguments) for bounds in split(size, parts)])


def sum_over_range(function: Callable[..., float], size: int, *arguments: Any) -> float:
    """Add up `function(start, stop, *arguments)` over chunks that ignore the thread count."""
    if size < 2 * CHUNK:
        return function(0, size, *arguments)
    chunks = split(size, min(size // CHUNK, MOST_BY_DEFAULT) // 2 * 2)
    sums = [0.0] * len(chunks)

    def add_up(first: int, last: int) -> None:
        sums[first:last] = [function(*bounds, *arguments) for bounds in chunks[first:last]]

    over_range(add_up, len(chunks), size)
    return sum(sums)
