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

CHUNK = 1 << 16  # Entries in a unit of work; less does not pay for waking a thread.
LONG_STEP = 2e8
MOST_BY_DEFAULT = 8  # The kernels are bound by memory beyond this.

_threads: ContextVar[int] = ContextVar("threads", default=1)
_libraries = cache(ThreadpoolController)


@cache
def _executor() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="pedi")


def thread_count() -> int:
    return _threads.get()


class _Blas:
    """The threads of BLAS, which overlapping solves share: the most that any of them asks for.

    They spin while they wait, so on a busy machine a solve can take ten times as long with them.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._requests: list[int] = []

    @contextmanager
    def limited(self, count: int) -> Iterator[None]:
        """The last solve to end restores what the first one found."""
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


_blas = _Blas()
if hasattr(os, "register_at_fork"):  # Neither threads nor the locks they hold survive a fork.
    os.register_at_fork(after_in_child=_executor.cache_clear)
    os.register_at_fork(after_in_child=_blas.forget)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Share large jobs among `count` threads. None uses the available cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    token = _threads.set(count or min(cores or 1, MOST_BY_DEFAULT))
    try:
        with _blas.limited(1):
            yield
    finally:
        _threads.reset(token)


@contextmanager
def threaded_blas(work: float) -> Iterator[None]:
    """Lend BLAS the threads if each step is long enough to gain from them."""
    is_long = work > LONG_STEP and thread_count() > 1
    with _blas.limited(thread_count()) if is_long else nullcontext():
        yield


def run_all(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call `function` with each tuple of arguments, side by side. None may wait for another."""
    others = [_submit(function, arguments) for arguments in calls[1:]]
    return [function(*arguments) for arguments in calls[:1]] + [result() for result in others]


def _submit(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[[], Any]:
    """Where no thread can take the call, as after the main thread ends, the caller makes it."""
    call = _Once(function, arguments)
    with suppress(RuntimeError):  # It may have been queued all the same.
        _executor().submit(call)
    return call


class _Once:
    """A call that is made by whichever thread comes first, and gives all the same result."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call, self._lock = cache(partial(function, *arguments)), threading.Lock()

    def __call__(self) -> Any:
        with self._lock:
            return self._call()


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


def chunks(size: int, work: int) -> list[tuple[int, int]]:
    """Pieces of range(size) that ignore the thread count, so that sums over them do too."""
    return split(size, min(work // CHUNK, MOST_BY_DEFAULT, size) // 2 * 2 or 1)


def share(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """`run_all`, on no more than the allowed threads."""

    def run(first: int, last: int) -> list[Any]:
        return [function(*arguments) for arguments in calls[first:last]]

    return list(chain(*run_all(run, split(len(calls), min(thread_count(), len(calls))))))


def sum_over_range(function: Callable[..., float], size: int, *arguments: Any) -> float:
    """Add up `function(start, stop, *arguments)` over the chunks of range(size)."""
    if size < 4 * CHUNK:
        return function(0, size, *arguments)
    return sum(share(function, [(*bounds, *arguments) for bounds in chunks(size, size // 2)]))
