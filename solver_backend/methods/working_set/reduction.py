"""The interface of a working set."""

from abc import ABC, abstractmethod

from ...problem.form import Form, Point


class Reduction(ABC):
    """A part of a form that grows until its solution is that of the whole."""

    name: str
    share: float
    """How much of the whole the present part is."""

    @abstractmethod
    def part(self) -> tuple[Form, Point | None]:
        """The present part, and a start for it."""

    @abstractmethod
    def lift(self, point: Point) -> Point:
        """The point of the whole for a point of the part."""

    @abstractmethod
    def revise(self, error: float) -> bool:
        """Choose a new part if the last point to be lifted, which had that error in its own,
        shows the need. Returns whether it did."""

    @abstractmethod
    def widen(self) -> None:
        """Choose a larger part, since this one could not be solved."""
