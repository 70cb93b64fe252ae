"""The path's own measure of its progress, which says when a certificate is worth its cost."""

import numpy as np

from ...arrays import ZERO
from .embedding import Embedding

MOST_ITERATIONS = 200
WINDOW = 8  # Steps in which, near a solution, the gap or the residual must halve.
DOUBT = 1e-5  # Of tau over kappa, below which there seems to be no solution.


class Termination:
    """The progress of one path on its way to the relative error `target`."""

    def __init__(self, target: float, stays_inside: bool = False) -> None:
        """If it `stays_inside`, mu is at first kept as large as the target allows. Then a full step
        ends the residuals, beside entries that are still far above rounding."""
        self._stays_inside, self.least_centring = stays_inside, 0.0
        self.target, self.lengths = target, list[float]()
        self._errors: list[tuple[float, float]] = []
        """The scaled gap and the residual, at each step that was near a solution."""
        self.has_arrived = self.has_ended = self.doubts = False

    def record(self, path: Embedding, length: float) -> None:
        """Take note of a step of that length."""
        self.lengths.append(length)
        self.doubts = path.tau < DOUBT * path.kappa and not path.is_near
        self.has_ended = not length or len(self.lengths) >= MOST_ITERATIONS
        if not (path.problem.secants and path.is_near):  # Secants gain even from a short step.
            self.has_ended |= sum(self.lengths[-3:]) < 3e-3 and len(self.lengths) > 3
        self.has_ended |= path.tau < 1e-30 * path.kappa
        if path.is_near:
            self._judge(*self._measure(path), length)

    def _measure(self, path: Embedding) -> tuple[float, float]:
        """Add to `_errors`. Returns the gap and what the target allows, in the form's units."""
        p, tau = path.problem, path.tau
        misses, relative = np.abs(path.residual), np.abs(path.relative_residual())
        if not self._stays_inside:  # Cones mostly hold within their slack.
            relative[p.layout.free : p.layout.orthant.start] = 0.0
        scaled_gap, gap = path.overlap / tau**2, 0.0
        for rows in p.secants:  # Their residuals count in the gap.
            misses[rows.nodes] = relative[rows.nodes] = 0.0
            scaled_gap += abs(rows.gap)
            gap += abs(rows.gap) * p.weights[rows.nodes].mean()
        self._errors.append((scaled_gap, float(relative.max())))
        weighted = p.weights * path.w
        gap += float(weighted @ path.s + np.abs(weighted) @ misses) / tau**2
        # In the mean of the primal and the dual objective, the squares cancel.
        value = float(weighted @ p.h) / (2 * tau) + p.constant
        return gap, self.target * min(abs(value), abs(value + p.form.G.constant))

    def _judge(self, gap: float, allowed: float, length: float) -> None:
        errors, (scaled_gap, residual) = self._errors, self._errors[-1]
        if len(errors) > WINDOW:
            earlier = errors[-WINDOW]
            self.has_ended |= scaled_gap >= earlier[0] / 2 and residual >= earlier[1] / 2
        is_strict = self.target < 1e-7 or self._stays_inside
        is_feasible = residual <= (ZERO if is_strict else self.target / 100)
        if len(errors) > 1 and (length == 1 or not self._stays_inside):
            is_feasible |= residual > errors[-2][1] / 3  # It is as small as it gets.
        self.has_arrived |= is_feasible and (gap <= allowed / 2 or scaled_gap <= 1e-17)
        is_kept = self._stays_inside and not self.has_arrived
        self.least_centring = min(allowed / (4 * gap + 1e-300), 1.0) if is_kept else 0.0
