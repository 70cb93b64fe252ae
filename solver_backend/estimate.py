"""What a method is expected to cost. Work is counted in operations of about a nanosecond."""

from typing import NamedTuple


class Estimate(NamedTuple):
    """Made from the sizes of a form, before anything is allocated."""

    setup: float
    iteration: float
    iterations: float
    bytes: float
    reason: str
    """What about the form leads to that number of iterations."""
    is_reliable: bool = False
    """Whether that number hardly depends on the data, so that it can be set against the progress
    of a method that is running."""

    @property
    def work(self) -> float:
        return self.setup + self.iterations * self.iteration
