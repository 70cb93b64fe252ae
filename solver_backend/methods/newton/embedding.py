"""Mehrotra's steps on the homogeneous embedding (Andersen and Ye, 1999; Goulart and Chen, 2024).

    H w + h tau = signs * s,      kappa + (signs * h)'w + w'(P x, C y) / tau = 0

A solution has kappa = 0 and is w / tau. Where there is none, tau falls to zero and w is a ray.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, largest
from ...cones.algebra import step_to_boundary
from ...conic.kkt import KktSystem
from ...kernels import orthant
from ...kernels.linear import add_multiple
from .directions import Directions

NEAR = 1e-5  # Below this mu and kappa, tau is held, so that a full step ends the residuals.
SHORT = 0.3  # After a shorter step, tau is released again.
BLOCKED = 0.1  # A corrector that allows no more is replaced by a plain step towards the centre.
CAUTION = 0.8  # The share of the way to the boundary that a very short step takes.
DAMPING = 0.01  # Times mu, the curvature that keeps an x without a cost from running away.
LEAST_COLD = 0.01  # The least share of the cold start in a warm one. It grows with the change.


class Direction(NamedTuple):
    w: Array
    s: Array
    tau: float
    kappa: float
    longest: float
    """The length at which it leaves the cones."""
    overlap: float
    """<dw, ds> + dtau dkappa."""


class Embedding:
    """The iterate and its residuals."""

    def __init__(self, system: KktSystem, warm: Array | None, holds_tau: bool = False) -> None:
        """`warm` holds the w and the s of a solution to a like problem (Skajaa et al., 2013)."""
        self.problem, self.directions = system.problem, Directions(system)
        p, at = self.problem, self.problem.layout
        slack = np.maximum(p.slacks(p.h), 1.0)  # A far constraint starts with its slack.
        self.w, self.s = at.interior / slack, at.interior * slack
        if warm is not None:
            miss = p.times(warm[0]) + p.h - p.signs * warm[1]
            for rows in p.secants:
                miss[rows.nodes] = 0.0
            share = min(max(largest(miss) / 5, LEAST_COLD), 1.0)
            self.w, self.s = (1 - share) * warm + share * np.array([self.w, self.s])
        self.degree, self.tau = float(at.interior @ at.interior), 1.0
        self.kappa = float(self.w @ self.s) / self.degree if self.degree else 0.0
        self._always_holds = self.holds_tau = holds_tau or not self.degree
        self._ratio, self._damping = np.zeros(p.size), DAMPING * (p.weights[: at.n] == 0)
        self._measure(warm is not None)

    @property
    def mu(self) -> float:
        if self.holds_tau:
            return self.overlap / max(self.degree, 1.0)
        return (self.overlap + self.tau * self.kappa) / (self.degree + 1)

    @property
    def is_near(self) -> bool:
        """Whether a solution is in sight."""
        return self.holds_tau or (self.mu < NEAR * self.tau**2 and self.kappa < NEAR * self.tau)

    def relative_residual(self) -> Array:
        """Each entry over the size of the nodes that it sums, or over one unit if that is more."""
        return np.minimum(self.directions.weights, 1 / self.tau) * self.residual

    def step(self, least_centring: float = 0.0) -> float:
        """Take one step, which aims at no less than that share of mu, and return its length."""
        try:
            self._factor()
            return self._move(self._predict_and_correct(least_centring))
        except (np.linalg.LinAlgError, ZeroDivisionError, OverflowError):
            return 0.0

    def _measure(self, has_moved: bool) -> None:
        p, w, tau = self.problem, self.w, self.tau
        self._rows = p.times(w)
        add_multiple(self._rows, tau, p.h)
        for rows in p.secants if has_moved else ():
            at = rows.nodes
            self._rows[at] = tau * rows.fit(self._rows[at] / tau, w[at] / tau)
        self.residual, self.overlap = self._rows - p.signs * self.s, float(w @ self.s)

    def _factor(self) -> None:
        p, w, s, tau, mu = self.problem, self.w, self.s, self.tau, self.mu
        at = p.layout
        np.divide(s[at.orthant], w[at.orthant], out=self._ratio[at.orthant])
        np.multiply(self._damping, mu, out=self._ratio[: at.n])
        self._cones = [one.scaling(one.cone, w[one.span], s[one.span]) for one in at.cones]
        floor = mu + 1e-20 * tau**2 if self.degree or w.any() else 1.0
        self.directions.factor(w, self._ratio, self._cones, floor)
        self._tolerance, self._excess = self.directions.tolerance(self.relative_residual(), mu), 0.0
        """`_excess` is the residual of the last equation."""
        if not self.holds_tau:
            curved, signed = p.curved(w), p.signs * p.h
            square = float(w @ curved) / tau
            self._excess = self.kappa + float(w @ signed) + square
            self.directions.release_tau(signed + (2 / tau) * curved, (self.kappa + square) / tau)

    def _predict_and_correct(self, least_centring: float) -> Direction:
        tolerance = self._tolerance if self.directions.is_rough or not self.degree else np.inf
        d = self.directions.solve(-self._rows, self._excess - self.kappa, tolerance)
        ds = np.zeros(self.w.size)
        for batch, cone in zip(self.problem.layout.cones, self._cones, strict=True):
            ds[batch.span] = -self.s[batch.span] - cone.times(d[batch.span])
        predictor = self._complete(d, ds, np.zeros(ds.size), 0.0)
        if not self.degree:
            return predictor
        length, total = min(1.0, predictor.longest), self.mu * (self.degree + 1 - self.holds_tau)
        left = min(max(1 - length + length**2 * predictor.overlap / total, 0.0), 1.0)
        centring = max(left**3, 0.03 if self._cones else 1e-4)  # Curved cones need the centre.
        if least_centring > centring:
            return self._correct(predictor, least_centring, 0.0)
        step = self._correct(predictor, centring, length if length < 0.1 else 1.0)
        return step if step.longest > BLOCKED else self._correct(predictor, max(centring, 0.5), 0.0)

    def _correct(self, predictor: Direction, centring: float, second: float) -> Direction:
        """Aim at `centring` times mu, less a share of the predictor's second-order term."""
        p, at, (dw, ds) = self.problem, self.problem.layout, predictor[:2]
        target, on, aim = centring * self.mu, at.orthant, np.zeros(p.size)
        orthant.correct(self.w[on], dw[on], ds[on], target, second, aim[on])
        for batch, cone in zip(at.cones, self._cones, strict=True):
            aim[batch.span] = cone.aim(dw[batch.span], ds[batch.span], target, second)
        share = 1.0 if self.holds_tau else 1 - centring  # Of the residuals, which it removes.
        product, right = (
            target - second * predictor.tau * predictor.kappa,
            p.signs * aim - self._rows,
        )
        add_multiple(right, 1 - share, self.residual)
        excess = share * self._excess + product / self.tau - self.kappa
        d, ds = self.directions.solve(right, excess, self._tolerance), np.zeros(p.size)
        if at.cones:  # N loses digits near the boundary, so here ds comes from the rows.
            on = slice(at.free, on.start)
            ds[on] = -p.times(d[:-1])[on] - d[-1] * p.h[on] - share * self.residual[on]
        return self._complete(d, ds, aim, product)

    def _complete(self, d: Array, ds: Array, aim: Array, product: float) -> Direction:
        """Find ds on the orthant, and the dkappa that takes tau kappa to `product`."""
        on, dw, dtau, dkappa = self.problem.layout.orthant, d[:-1], float(d[-1]), 0.0
        given = (self.w[on], self.s[on], self._ratio[on], aim[on], dw[on])
        steepest, overlap = orthant.follow(*given, ds[on])
        if not self.holds_tau:
            dkappa = (product - self.kappa * dtau) / self.tau - self.kappa
            steepest = max(steepest, -dtau / self.tau, -dkappa / self.kappa)
        longest = step_to_boundary(steepest)
        for batch, cone in zip(self.problem.layout.cones, self._cones, strict=True):
            longest = min(longest, cone.longest_step(dw[batch.span], ds[batch.span]))
            overlap += float(dw[batch.span] @ ds[batch.span])
        return Direction(dw, ds, dtau, dkappa, longest, overlap + dtau * dkappa)

    def _move(self, step: Direction) -> float:
        fraction = 0.98 if self._cones else 0.999 if step.longest > 0.97 else 0.99
        length = min(1.0, min(fraction, CAUTION + (1 - CAUTION) * step.longest) * step.longest)
        if not np.isfinite(length + step.overlap + float(step.w @ step.w)):
            return 0.0
        add_multiple(self.w, length, step.w)
        add_multiple(self.s, length, step.s)
        self.tau, self.kappa = self.tau + length * step.tau, self.kappa + length * step.kappa
        self._measure(True)
        if self.holds_tau:
            self.kappa = self.mu / self.tau
        self.holds_tau = self._always_holds or (self.is_near and length >= SHORT)
        return length
