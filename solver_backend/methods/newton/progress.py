"""The path's own measure of its progress, which says when a certificate is worth its cost."""

import numpy as np

from ...arrays import ZERO
from .embedding import Embedding

MOST_ITERATIONS = 200
WINDOW = 8  # Steps in which, near a solution, the gap or the residual must halve.
DOUBT = 1e-5  # Of tau over kappa, below which there seems to be no solution.


class Progress:
    """Watches one path on its way to the relative error `target`."""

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
        self.has_ended |= sum(self.lengths[-3:]) < 3e-3 and len(self.lengths) > 3
        self.has_ended |= path.tau < 1e-30 * path.kappa
        if not path.is_near:
            return
        p, errors, target = path.problem, self._errors, self.target
        misses, relative = np.abs(path.residual), np.abs(path.relative_residual())
        if not self._stays_inside:  # Cones mostly hold within their slack.
            relative[p.layout.free : p.layout.orthant.start] = 0.0
        scaled_gap, gap = path.overlap / path.tau**2, 0.0
        for rows in p.secants:  # Their residuals count in the gap.
            misses[rows.nodes] = relative[rows.nodes] = 0.0
            scaled_gap += abs(rows.gap)
            gap += abs(rows.gap) * p.weights[rows.nodes].mean()
        errors.append((scaled_gap, residual := float(relative.max())))
        if len(errors) > WINDOW:
            earlier = errors[-WINDOW]
            self.has_ended |= scaled_gap >= earlier[0] / 2 and residual >= earlier[1] / 2
        weighted = p.weights * path.w
        gap += float(weighted @ path.s + np.abs(weighted) @ misses) / path.tau**2
        # In the mean of the primal and the dual objective, the squares cancel.
        value = float(weighted @ p.h) / (2 * path.tau) + p.constant
        allowed = target * min(abs(value), abs(value + p.form.G.constant))
        is_feasible = residual <= (
            target / 100 if target >= 1e-7 and not self._stays_inside else ZERO
        )
        # Or it is as near as it gets.
        is_feasible |= (
            len(errors) > 1
            and residual > errors[-2][1] / 3
            and (length == 1 or not self._stays_inside)
        )
        self.has_arrived |= is_feasible and (gap <= allowed / 2 or scaled_gap <= 1e-17)
        if self._stays_inside:
            self.least_centring = (
                0.0 if self.has_arrived else min(allowed / (4 * gap + 1e-300), 1.0)
            )
