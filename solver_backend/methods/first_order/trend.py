"""Extrapolating the error of a first-order method."""

from math import exp, inf, log, sqrt


class Trend:
    """The least error so far, against the iteration."""

    def __init__(self) -> None:
        self.points: list[tuple[int, float]] = []

    def record(self, iteration: int, error: float) -> None:
        self.points.append((iteration, max(min(error, self.error), 1e-300)))

    @property
    def error(self) -> float:
        return self.points[-1][1] if self.points else 1e300

    @property
    def last_gain(self) -> int:
        """The iteration that reached the least error."""
        return next(iteration for iteration, error in self.points if error == self.error)

    def _since(self, share: float) -> tuple[int, int, float]:
        """The last check within `share` of the run, this one, and the log of the gain between."""
        now = self.points[-1][0]
        then, error = next(
            (point for point in reversed(self.points) if point[0] <= share * now), self.points[0]
        )
        return then, now, log(error) - log(self.error)

    def least_remaining(self, target: float) -> float:
        """The iterations still needed if the error now falls geometrically."""
        then, now, gain = self._since(0.8)
        if gain <= 0 or target <= 0:
            return inf
        return (now - then) * max(log(self.error / target), 0.0) / gain

    def remaining(self, target: float) -> float:
        """A middle guess between a geometric fall and a power law."""
        then, now, gain = self._since(0.6)
        if gain <= 0 or target <= 0:
            return inf
        ratio = max(log(self.error / target), 0.0) / gain
        power_law = now * (exp(min(ratio * log(now / max(then, 1)), 100)) - 1)
        return sqrt(power_law * (now - then) * ratio)

    def is_flat(self, patience: int) -> bool:
        """Whether the last three quarters of a run of at least that length gained little."""
        _, now, gain = self._since(0.25)
        return now >= patience and gain < 0.2
