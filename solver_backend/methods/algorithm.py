"""What the driver asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..certificate.certificate import Certificate
from ..clock import Clock
from ..estimate import Estimate
from ..problem.form import Form, Point
from ..settings import Settings
from .features import Features


@dataclass(frozen=True)
class Task:
    """Everything that an algorithm starts from."""

    features: Features
    settings: Settings
    clock: Clock
    start: Certificate
    is_warm: bool
    workspace: dict[Hashable, Any]
    """What algorithms leave for a later solve, under keys that say what it depends on."""
    search: "Search"
    solve: Callable[[Form, Point | None, float, int], "Solved"]
    """Solves a form with the same operators to an error, within a number of iterations."""

    @property
    def form(self) -> Form:
        return self.features.form

    @property
    def target(self) -> float:
        """The error to aim for."""
        return self.features.target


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
    least_slice = 1
    """The fewest iterations that `advance` runs efficiently."""
    is_struggling = False
    """Whether progress is so slow that the problem may have no solution."""
    is_stalled = False
    """Whether further iterations are useless."""
    is_outpaced = False
    """Whether the problem has turned out to suit another method better."""

    @abstractmethod
    def __init__(self, task: Task) -> None:
        """Set up, or raise `Unsuitable`."""

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        """What a solve would cost, or None if "auto" should not consider this algorithm."""
        return None

    def refined(self, estimate: Estimate) -> Estimate:
        """What is left of the estimate after set-up, with whatever that has shown."""
        return estimate._replace(setup=0.0)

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
    """Which algorithm runs. This one keeps to `algorithm`, and after a stall to its `fallback`."""

    def __init__(
        self, algorithm: Algorithm, fallback: Callable[[], Algorithm] | None = None
    ) -> None:
        self.current, self._fallback = algorithm, fallback

    def observe(self, certificate: Certificate) -> None:
        self.current.observe(certificate)

    def recover(self) -> bool:
        """After a stall, find another way on, if there is one."""
        if self._fallback:
            self.current, self._fallback = self._fallback(), None
            return True
        return self.current.recover()


class Unsuitable(ValueError):
    """The chosen algorithm cannot take this form."""
