"""Iterative refinement, by generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983).

Plain refinement stalls on each eigenvalue below the regularisation. This removes one in each step.
"""

from collections.abc import Callable

from ..arrays import Array

Linear = Callable[[Array], Array]
MOST_STEPS = 15
PATIENCE = 3  # Steps in which the residual must halve.


def refine(v: Array, residual: Array, times: Linear, inverse: Linear, tolerance: float) -> float:
    """Improve v in place, given its `residual` and a rough `inverse`. Returns the norm left."""
    error, known = float(residual @ residual) ** 0.5, list[tuple[Array, Array, float]]()
    trial, waited = v, 0
    while error > tolerance and len(known) < MOST_STEPS and waited < PATIENCE:
        image = times(step := inverse(residual))
        for earlier_step, earlier_image, square in known:
            share = float(image @ earlier_image) / square
            step -= share * earlier_step
            image -= share * earlier_image
        if not 0 < (square := float(image @ image)) < float("inf"):
            break
        known.append((step, image, square))
        length = float(image @ residual) / square
        trial, residual, waited = trial + length * step, residual - length * image, waited + 1
        # A step that gains little is held back, since it may be long and along a null space.
        if (left := float(residual @ residual) ** 0.5) < error / 2:
            v[:], error, waited = trial, left, 0
    return error
