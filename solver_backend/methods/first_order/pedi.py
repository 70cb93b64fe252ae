"""Algorithm 4.1 of T. Valkonen, "Interior-proximal primal-dual methods", arXiv:1706.07067.

    mu = theta / sqrt(phi)       omega = zeta mu  (+ |K x| / b0 under the rule for one cone)
    tau = 2 omega / |K|^2        phi <- phi (1 + 2 gamma tau)
    y solves  A y = b,  A'z - K x = d,  y o d = mu e
    x <- prox_{tau G}(x - tau K'y)

The element a is scaled to have the least eigenvalue 1, which removes lambda_min(a) from omega.
"""

from math import sqrt

from ...conic.rows import is_conic
from ...estimate import Estimate
from ..algorithm import Task, Unsuitable
from ..features import Features
from .base import PrimalDual, paper_gamma, paper_start, require_strong_convexity
from .fused import choose_sweep
from .splitting import Splitting
from .sweep import GeneralSweep, Step


class Pedi(PrimalDual):
    """The paper's iteration, with the paper's parameters unless the options say otherwise."""

    name = "pedi"

    def __init__(self, task: Task) -> None:
        form, settings = task.form, task.settings
        require_strong_convexity(form, self.name)
        for block in form.blocks:
            if not block.set.has_lifting:
                raise Unsuitable('algorithm="pedi" needs slices of cones as sets. Use "auto".')
            if not block.set.is_bounded:
                raise Unsuitable(
                    'algorithm="pedi" needs bounded dual sets, so it takes no constraints beyond '
                    f"those in G, and that of {block.name or 'a block'} is not bounded. "
                    'Use algorithm="auto".'
                )
        self.cone_norm = None
        if settings.step_rule != "general" and len(form.blocks) == 1:
            self.cone_norm = block.set.single_cone_norm(block.K, block.c)
        if settings.step_rule == "soc" and not self.cone_norm:
            raise Unsuitable(
                'step_rule="soc" needs a single second-order cone, with K x orthogonal to the '
                'inverse of a, as for one 2-norm. Use step_rule="general".'
            )
        self.b0 = max((block.set.b0 for block in form.blocks), default=0.0) or 1.0
        self.zeta = settings.zeta or 0.9 / self.b0**2
        self.theta = settings.theta or 1 / self.zeta
        self.gamma, self.phi = paper_gamma(task), 1.0
        _check_zeta(self.zeta, self.b0, is_single_cone=bool(self.cone_norm))
        splitting = Splitting(form, literal=True)
        is_mixed = len({not block.set.box for block in form.blocks}) > 1  # Their barriers differ.
        is_general = self.cone_norm or is_mixed
        sweep = GeneralSweep(splitting) if is_general else choose_sweep(splitting, task.workspace)
        super().__init__(task, sweep, paper_start(task))

    @property
    def mu(self) -> float:
        return self.theta / sqrt(self.phi)

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        if features.has_projections or is_conic(features.form):
            return None
        return features.first_order(features.sweep_work, 1e5, "a dual set has no projection")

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
            self.sweep.dual_step(1.0, self.mu)
            self.sweep.primal_step(self.next_step(self.cone_norm(self.sweep.s[0])).rho, 0.0)
        self.iteration += iterations


def _check_zeta(zeta: float, b0: float, is_single_cone: bool) -> None:
    """The ranges that the two theorems allow. Rounding may put the closed end just outside."""
    if is_single_cone:
        is_allowed, end = zeta * b0**2 <= 2 + 1e-12, f"2 / b0^2] = (0, {2 / b0**2:.6g}]"
    else:
        is_allowed, end = zeta * b0**2 < 1 - 1e-12, f"1 / b0^2) = (0, {1 / b0**2:.6g})"
    if not is_allowed:
        raise ValueError(f"zeta must lie in (0, {end} under this step rule, not {zeta}.")
