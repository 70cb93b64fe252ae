"""The time limit, and long calls that neither it nor Ctrl-C could otherwise stop."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

Value = TypeVar("Value")


class OutOfTime(Exception):
    """The time limit has passed."""


class Clock:
    """Counts from its creation up to `limit` seconds."""

    def __init__(self, limit: float) -> None:
        self.began, self.limit = time.perf_counter(), limit

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    def check(self) -> None:
        if self.elapsed >= self.limit:
            raise OutOfTime

    def over(self, items: Iterable[Value]) -> Iterator[Value]:
        """The items, with a check after each."""
        for item in items:
            yield item
            self.check()

    def wait_for(self, function: Callable[[], Value], work: float) -> Value:
        """Call `function`. A long call runs in a thread, which is abandoned on an interruption.

        The process waits for that thread at exit, since ending it within a library would abort.
        """
        if work < 2e8:
            return function()
        try:
            future = in_thread(function, is_daemon=False)
        except RuntimeError:  # The system gives no more threads.
            return function()
        while not wait([future], timeout=0.05).done:
            self.check()
        return future.result()


def in_thread(function: Callable[[], Value], is_daemon: bool) -> Future[Value]:
    """Start the call in a new thread."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=is_daemon).start()
    return future
