"""The largest determinant within a box, by spectral projected gradients (Birgin et al., 2000).

A step costs one inverse, however dense the answer is and however near singular the box's centre.
"""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, largest

MEMORY = 10  # A step must improve on the least of so many values.
MOST_HALVINGS = 40


class DeterminantAscent:
    """Maximises log det W over lower <= W <= upper, from a definite W in that box."""

    def __init__(self, W: Array, lower: Array, upper: Array) -> None:
        self.W, self._box, (value, self._X) = W, (lower, upper), _log_det_and_inverse(W)
        self._values, self._length = [value], 1 / largest(self._X) ** 2

    def step(self) -> float:
        """Take one step, and return how far W moved."""
        move = np.clip(self.W + self._length * self._X, *self._box) - self.W
        least = min(self._values[-MEMORY:])
        for _ in range(MOST_HALVINGS):
            value, X = _log_det_and_inverse(self.W + move)
            if value >= least + 1e-4 * np.vdot(move, self._X):
                break
            move /= 2
        else:
            return 0.0
        change = (self._X - X) * (move != 0)
        if (curvature := np.vdot(move, change)) > 0:  # Barzilai and Borwein's two lengths, in turn.
            is_long = len(self._values) % 2 == 0
            long, short = np.vdot(move, move) / curvature, curvature / np.vdot(change, change)
            self._length = float(long if is_long else short)
        self.W, self._X = self.W + move, X
        self._values.append(value)
        return largest(move)

    def sparse_inverse(self) -> Array:
        """The inverse of W, with zero where it does not push W against a bound."""
        pushed = self.W + self._length * self._X
        return self._X * ((pushed <= self._box[0]) | (pushed >= self._box[1]))


def _log_det_and_inverse(W: Array) -> tuple[float, Array]:
    root, has_failed = lapack.dpotrf(W.T, lower=True)
    if has_failed:
        return -np.inf, W
    value, half = 2 * np.log(root.diagonal()).sum(), lapack.dpotri(root, lower=True)[0]
    return float(value), half.T + np.tril(half, -1)
