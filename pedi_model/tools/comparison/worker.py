"""A child process that solves problems, and that can be stopped whatever its solver is doing.

It is a plain subprocess, because `multiprocessing` would either import the user's script again or
fork a process that has threads.
"""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import IO, Any

import psutil

from pedi_model.tools import transport
from pedi_model.tools.transport import Answer

POLL_SECONDS = 0.02
START_SECONDS = 120.0  # Allowed for importing CVXPY and unpickling, outside the time limit.
REPLY_SECONDS = 0.25  # Allowed beyond the time limit, for the answer to cross the pipe.

_SERVE = f"from {__name__} import serve; serve()"


class NoAnswer(Exception):
    """A solve ended without an answer. `status` says how, and `reason` says why."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(status, reason)
        self.status, self.reason = status, reason


class Worker:
    """The parent's end of one child process. Call `close` when done with it."""

    def __init__(self, memory_limit: float) -> None:
        self._memory_limit = memory_limit
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self._usage = psutil.Process(self._process.pid)
        self._reader = ThreadPoolExecutor(1)  # A pipe has no portable read with a timeout.

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def solve(
        self, packed: bytes, options: Mapping[str, Any], time_limit: float = math.inf
    ) -> tuple[Answer, int]:
        """The answer, and the child's peak memory so far in bytes. Raises `NoAnswer`."""
        assert self._process.stdin is not None
        try:
            request = (packed, pickle.dumps(dict(options)))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise NoAnswer("failed", f"its options cannot be pickled: {error}") from error
        with contextlib.suppress(OSError):  # A child that has died is reported by `_receive`.
            _send(self._process.stdin, request)
        self._receive(START_SECONDS, NoAnswer("failed", "its process did not start"))
        late = NoAnswer("timed_out", f"no answer within {time_limit:.3g} s")
        answer, peak_memory = self._receive(time_limit + REPLY_SECONDS, late)
        if answer.total_time > time_limit:
            raise late
        return answer, peak_memory

    def close(self) -> None:
        with contextlib.suppress(OSError), self._process:  # That closes its pipes, and waits.
            self._process.kill()
            self._reader.shutdown()

    def _receive(self, seconds: float, late: NoAnswer) -> Any:
        """The child's next reply, unless it passes a limit first, in which case it is killed."""
        deadline, reading = time.monotonic() + seconds, self._reader.submit(self._read)
        while time.monotonic() < deadline:
            if self._memory() > self._memory_limit:
                self.close()
                limit = f"{self._memory_limit / 1e6:,.0f} MB"
                raise NoAnswer("out_of_memory", f"needs more than {limit}")
            if wait([reading], POLL_SECONDS).done:
                if isinstance(reply := reading.result(), NoAnswer):
                    raise reply
                return reply
        self.close()
        raise late

    def _read(self) -> Any:
        assert self._process.stdout is not None
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return NoAnswer("failed", f"its process ended with code {self._process.wait()}")
        except Exception as error:
            self._process.kill()
            return NoAnswer("failed", f"its answer could not be read: {error}")

    def _memory(self) -> int:
        try:
            return self._usage.memory_info().rss
        except psutil.Error:
            return 0


def serve() -> None:
    """The child's end: answer requests from standard input until it closes."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not mix with the replies.
    warnings.simplefilter("ignore")  # The table gives the status and the measured accuracy.
    with contextlib.suppress(EOFError, KeyboardInterrupt, BrokenPipeError):
        while True:
            packed, pickled_options = pickle.load(sys.stdin.buffer)
            _answer(packed, pickled_options, replies)


def _answer(packed: bytes, pickled_options: bytes, replies: IO[bytes]) -> None:
    try:
        problem, options = transport.unpack(packed), pickle.loads(pickled_options)
        for variable in problem.variables():
            variable.value = None  # No solver may start from an earlier answer.
        _send(replies, "started")
        answer = transport.solve(problem, options)
        peak_memory = _peak_memory()
        _send(replies, (answer.portable(), peak_memory))
    except MemoryError:
        _send(replies, NoAnswer("out_of_memory", "an allocation failed"))
    except Exception as error:
        _send(replies, NoAnswer("failed", " ".join(f"{type(error).__name__}: {error}".split())))


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message, protocol=5))
    pipe.flush()


def _peak_memory() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":  # Here `getrusage` would count the parent's peak too.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
