"""What the driver asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..certificate.certificate import Certificate
from ..clock import Clock
from ..problem.form import Form, Point
from ..settings import Settings


@dataclass(frozen=True)
class Task:
    """Everything that an algorithm starts from."""

    form: Form
    settings: Settings
    clock: Clock
    start: Certificate
    is_warm: bool
    target: float
    """The error to aim for."""
    workspace: dict[Hashable, Any]
    """What algorithms leave for a later solve, under keys that say what it depends on."""
    search: "Search"
    solve: Callable[[Form, Point | None, float, int], "Solved"]
    """Solves a form with the same operators to an error, within a number of iterations."""


class Solved(NamedTuple):
    name: str
    kernel: str
    iterations: int
    certificate: Certificate


Search = Callable[[Form, Point | None, float], Iterator[tuple[str, Certificate]]]
"""Solves another form from a start towards an error. It gives ever better points, each with the
name of its algorithm, until that struggles."""


class Algorithm(ABC):
    """Work is counted in operations of about a nanosecond, never timed, so solves repeat."""

    name: str
    kernel: str
    work: float
    """The cost of one iteration."""
    least_work = 0.0
    """That of a whole solve."""
    least_slice = 1
    """The fewest iterations that `advance` runs efficiently."""
    is_struggling = False
    """Whether progress is so slow that the problem may have no solution."""
    is_stalled = False
    """Whether further iterations are useless."""
    is_outpaced = False
    """Whether the problem has turned out to suit `recentred` better."""

    @staticmethod
    def suits(form: Form) -> str | None:
        """Why "auto" should start with this algorithm, if it should."""
        return None

    @abstractmethod
    def advance(self, iterations: int) -> int | None:
        """Take that many steps. One that stops for a check returns how many it took."""

    @abstractmethod
    def candidates(self) -> list[Point]:
        """The last iterate, and any other point worth measuring."""

    @abstractmethod
    def observe(self, certificate: Certificate) -> None:
        """Learn how good the best candidate was."""

    @abstractmethod
    def stride(self) -> int:
        """How many steps to take before the next check."""

    def work_at_stake(self) -> tuple[float, float]:
        """The work that another algorithm must beat, and the part of it that counts as spent."""
        return 0.0, 0.0

    def recover(self) -> bool:
        """After a stall, start again in a way that may do better, if there is one."""
        return False


class Plan:
    """Which algorithm runs. This one keeps to a single algorithm."""

    def __init__(self, algorithm: Algorithm) -> None:
        self.current = algorithm

    def observe(self, certificate: Certificate) -> None:
        self.current.observe(certificate)

    def recover(self) -> bool:
        """After a stall, find another way on, if there is one."""
        return self.current.recover()


class Unsuitable(ValueError):
    """The chosen algorithm cannot take this form."""
