"""A pool of threads for kernels that release the GIL.

Numba's own `parallel=True` is, without TBB, either not fork-safe or not thread-safe.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, partial
from itertools import chain, pairwise
from typing import Any

from threadpoolctl import ThreadpoolController

CHUNK = 1 << 16  # The fewest entries that pay for waking a thread.
MIN_BLAS_WORK = 2e8  # The operations in a step from which BLAS gains by threads.
MAX_DEFAULT_THREADS = 8  # The kernels are limited by memory bandwidth beyond this.

_threads: ContextVar[int] = ContextVar("threads", default=1)
_libraries = cache(ThreadpoolController)


@cache
def _executor() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="pedi")


def thread_count() -> int:
    return _threads.get()


class _BlasThreads:
    """The process-wide limit on BLAS threads: the largest that any running solve asks for.

    BLAS threads spin while they wait, which on a busy machine can slow a solve tenfold.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._requests: list[int] = []

    @contextmanager
    def limited(self, count: int) -> Iterator[None]:
        """Request `count` threads. The last solve to end restores the original limit."""
        with self._lock:
            requests = self._requests  # A child that is forked in a solve starts another list.
            limiter = _libraries().limit(limits=max([count, *requests]), user_api="blas")
            if not requests:
                self._first = limiter
            requests.append(count)
        try:
            yield
        finally:
            with self._lock:
                requests.remove(count)
                if requests:
                    _libraries().limit(limits=max(requests), user_api="blas")
                else:
                    self._first.restore_original_limits()


_blas = _BlasThreads()
if hasattr(os, "register_at_fork"):  # Neither threads nor the locks they hold survive a fork.
    os.register_at_fork(after_in_child=_executor.cache_clear)
    os.register_at_fork(after_in_child=_blas.reset)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Share large jobs among `count` threads. None uses the available cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    token = _threads.set(count or min(cores or 1, MAX_DEFAULT_THREADS))
    try:
        with _blas.limited(1):
            yield
    finally:
        _threads.reset(token)


@contextmanager
def threaded_blas(work: float) -> Iterator[None]:
    """Let BLAS use the solve's threads, if a step of `work` operations gains from them."""
    is_long = work > MIN_BLAS_WORK and thread_count() > 1
    with _blas.limited(thread_count()) if is_long else nullcontext():
        yield


def run_all(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call `function` with each tuple of arguments, in parallel. No call may wait for another."""
    others = [_submit(function, arguments) for arguments in calls[1:]]
    return [function(*arguments) for arguments in calls[:1]] + [result() for result in others]


def _submit(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[[], Any]:
    """Queue a call. If no thread can start, as at shutdown, asking for the result runs it."""
    call = _Once(function, arguments)
    with suppress(RuntimeError):  # It may have been queued all the same.
        _executor().submit(call)
    return call


class _Once:
    """A call that the first thread to ask runs, and whose result later ones share."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call, self._lock = cache(partial(function, *arguments)), threading.Lock()

    def __call__(self) -> Any:
        with self._lock:
            return self._call()


def split(size: int, count: int) -> list[tuple[int, int]]:
    """Cut range(size) into nearly equal (start, stop) pairs."""
    return list(pairwise(size * k // count for k in range(count + 1)))


def over_range(function: Callable[..., None], size: int, work: int, *arguments: Any) -> None:
    """Share `function(start, stop, *arguments)` among the threads, if `work` is large."""
    count = min(thread_count(), work // (2 * CHUNK), size)
    if count <= 1:
        function(0, size, *arguments)
    else:
        run_all(function, [(*bounds, *arguments) for bounds in split(size, count)])


def chunks(size: int, work: int) -> list[tuple[int, int]]:
    """Split range(size) whatever the thread count, so that sums over the chunks are repeatable."""
    return split(size, min(work // CHUNK, MAX_DEFAULT_THREADS, size) // 2 * 2 or 1)


def share(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call `run_all` on at most the allowed number of threads."""

    def run(first: int, last: int) -> list[Any]:
        return [function(*arguments) for arguments in calls[first:last]]

    return list(chain(*run_all(run, split(len(calls), min(thread_count(), len(calls))))))


def sum_over_range(function: Callable[..., float], size: int, *arguments: Any) -> float:
    """Add up `function(start, stop, *arguments)` over the chunks of range(size)."""
    if size < 4 * CHUNK:
        return function(0, size, *arguments)
    return sum(share(function, [(*bounds, *arguments) for bounds in chunks(size, size // 2)]))
