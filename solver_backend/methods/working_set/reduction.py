"""The interface of a working set."""

from abc import ABC, abstractmethod

from ...problem.form import Form, Point


class Reduction(ABC):
    """A subproblem that grows until its solution is that of the whole."""

    name: str
    share: float
    """How much of the whole the present subproblem is."""

    @abstractmethod
    def subproblem(self) -> tuple[Form, Point | None]:
        """The present subproblem, and a start for it."""

    @abstractmethod
    def lift(self, point: Point) -> Point:
        """The point of the whole for a point of the subproblem."""

    @abstractmethod
    def revise(self, error: float) -> bool:
        """Choose a new subproblem, and return True, if the last lifted point shows the need.

        `error` is that of the point in its own subproblem.
        """

    @abstractmethod
    def widen(self) -> None:
        """Choose a larger subproblem, since this one could not be solved."""
