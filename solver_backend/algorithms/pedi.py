"""Algorithm 4.1 of T. Valkonen, "Interior-proximal primal-dual methods", arXiv:1706.07067.

    mu = theta / sqrt(phi)       omega = zeta mu  (+ |K x| / b0 under the rule for one cone)
    tau = 2 omega / |K|^2        phi <- phi (1 + 2 gamma tau)
    y solves  A y = b,  A'z - K x = d,  y o d = mu e
    x <- prox_{tau G}(x - tau K'y)

The element a is scaled to have the least eigenvalue 1, which removes lambda_min(a) from omega.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from ..arrays import Array, largest
from ..cones import SecondOrder
from ..cones.algebra import inverse_root
from ..form import Form
from ..kernels.linear import dot
from ..sets import Ball, Section
from ..sets.dual_set import BARRIER
from .algorithm import Task, Unsuitable
from .first_order import FirstOrder, paper_gamma, paper_start, require_strong_convexity
from .fused import choose_sweep
from .splitting import Splitting
from .sweep import GeneralSweep, Step


class Pedi(FirstOrder):
    """The paper's iteration, with the paper's parameters unless the options say otherwise."""

    name = "pedi"
    dual_map = BARRIER

    def __init__(self, task: Task) -> None:
        form, settings = task.form, task.settings
        require_strong_convexity(form, self.name)
        for block in form.blocks:
            if not block.set.is_bounded:
                raise Unsuitable(
                    'algorithm="pedi" needs bounded dual sets, so it takes no constraints beyond '
                    f'those in G, and {block.name or "a block"} is not bounded. Use algorithm="auto".'
                )
        self.cone_norm = None if settings.step_rule == "general" else _single_cone_norm(form)
        if settings.step_rule == "soc" and not self.cone_norm:
            raise Unsuitable(
                'step_rule="soc" needs a single second-order cone, with K x orthogonal to the '
                'inverse of a, as for one 2-norm. Use step_rule="general".'
            )
        self.b0 = max((block.set.b0 for block in form.blocks), default=0.0) or 1.0
        self.zeta = settings.zeta or 0.9 / self.b0**2
        self.theta = settings.theta or 1 / self.zeta
        self.gamma, self.phi = paper_gamma(task), 1.0
        limit = (2 if self.cone_norm else 1) / self.b0**2
        if self.zeta > limit or (self.zeta == limit and not self.cone_norm):
            end = (
                f"2 / b0^2] = (0, {limit:.6g}]"
                if self.cone_norm
                else f"1 / b0^2) = (0, {limit:.6g})"
            )
            raise ValueError(f"zeta must lie in (0, {end} under this step rule, not {self.zeta}.")
        splitting = Splitting(form, literal=True)
        is_mixed = len({type(block.set) for block in form.blocks}) > 1  # Their barriers differ.
        make = GeneralSweep if self.cone_norm or is_mixed else choose_sweep
        super().__init__(task, make(splitting, balance=False), paper_start(task))

    @property
    def mu(self) -> float:
        return self.theta / sqrt(self.phi)

    def next_step(self, Kx_norm: float = 0.0) -> Step:
        mu = self.mu
        omega = self.zeta * mu + Kx_norm / self.b0
        tau = 2 * omega / self.sweep.norm**2
        self.phi = min(self.phi * (1 + 2 * self.gamma * tau), 1e200)
        return Step(sigma=1.0, mu=mu, rho=1 / tau, theta=0.0)

    def advance(self, iterations: int) -> None:
        if not (self.cone_norm and isinstance(self.sweep, GeneralSweep)):
            return super().advance(iterations)
        for _ in range(iterations):
            self.sweep.dual_step(1.0, self.mu, BARRIER)
            self.sweep.primal_step(self.next_step(self.cone_norm(self.sweep.s[0])).rho, 0.0)
        self.iteration += iterations


def _single_cone_norm(form: Form) -> Callable[[Array], float] | None:
    """The norm of K x in the second-order cone's rule, if the form meets that rule's terms."""
    if len(form.blocks) != 1:
        return None
    (block,) = form.blocks
    Y = block.set
    if isinstance(Y, Ball) and Y.count == 1:
        return lambda s: sqrt(dot(s, s))
    if (
        isinstance(Y, Section)
        and isinstance(Y.cone, SecondOrder)
        and Y.b.size == Y.cone.dims.size == 1
    ):
        a = Y.A.toarray()[0]
        a = a / Y.cone.eigenvalues(a).min()
        inverse, scaling = Y.cone.inverse(a), Y.cone.apply(inverse_root, a)
        overlap = max(largest(block.K.adjoint(inverse)), abs(inverse @ block.c))
        if overlap <= 1e-10 * (block.K.norm + largest(block.c)):
            return lambda s: float(np.linalg.norm(Y.cone.quadratic(scaling, s)))
    return None
