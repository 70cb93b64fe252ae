"""Acceleration by the curvature of a loss on plain entries, as in Poisson denoising."""

import numpy as np

from ...certificate.certificate import Certificate
from ...problem.form import Point
from ..algorithm import Task
from .schedules import Accelerated
from .sweep import Sweep

SHARE = 0.3  # Of the curvature that three quarters of the entries have at the start.


class LocalCurvature(Accelerated):
    """A logarithm has no modulus, but near the answer its Hessian acts as one. It only sets steps.

    Entries without curvature leave a dual residual. If that comes to lead, the steps grow again.
    """

    relax = 1.9

    def __init__(self, task: Task, sweep: Sweep, curvature: float) -> None:
        super().__init__(sweep, SHARE * curvature, task.start if task.is_warm else None)
        self.full_g = self.g

    def observe(self, state: Point, certificate: Certificate, iteration: int) -> None:
        lag = certificate.dual_residual / (certificate.gap + 1e-300)
        self.g = 0.0 if lag > 1 else self.full_g
        self.rho /= min(lag, 4.0) ** 0.5 if lag > 1 else 1.0


def local_curvature(task: Task, sweep: Sweep) -> LocalCurvature | None:
    """The schedule, if losses in the prox curve most entries and all other terms are norms."""
    splitting, x = sweep.splitting, task.start.point.x
    if task.form.gamma or splitting.coupling or sweep.metric.columns is not None:
        return None
    if not (splitting.dual and all(block.set.is_bounded for block in splitting.dual)):
        return None
    curvature = np.zeros(x.size)
    for block in splitting.absorbed:
        if (loss := block.set.loss) and loss.has_hessian and block.K.selection:
            index, scale = block.K.selection
            curvature[index] = scale**2 * loss.hessian(block.affine(x)).diagonal
    typical = np.partition(curvature, x.size // 4)[x.size // 4] if curvature.any() else 0.0
    return LocalCurvature(task, sweep, float(typical)) if 0 < typical < np.inf else None
