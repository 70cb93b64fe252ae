"""Mehrotra's steps on the homogeneous embedding (Andersen and Ye, 1999; Goulart and Chen, 2024).

    H w + h tau = signs * s,      kappa + (signs * h)'w + w'(P x, C y) / tau = 0

A solution has kappa = 0 and is w / tau. Where there is none, tau falls to zero and w is a ray.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, largest
from ..pairs import Pairs, ScalarPairs
from ..start import Iterate
from .conditions import Conditions
from .pairs import BlockPairs
from .system import System

SETTLED = 1e-5  # Below this mu and kappa, tau is held, so that a full step ends the residuals.
MOST_PROJECTIONS = 6  # In the search for a ray.
WARMTH = 0.01  # The least share of the cold start in a warm one. It grows with the change.


class Direction(NamedTuple):
    w: Array
    tau: float
    kappa: float


class Path:
    """The iterate, and its residuals."""

    def __init__(self, conditions: Conditions, system: System, warm: Array | None) -> None:
        """`warm` holds the w and the s of a solution to a like problem (Skajaa et al., 2013)."""
        self.conditions, self.system = conditions, system
        self.signs, self.h, at = system.pattern.signs, system.h, conditions.orthant
        self.w, self.s, _ = w, s, e = np.zeros((3, self.signs.size))
        now, self._signed_h = Iterate(w, w, w, s), self.signs * self.h
        self.scalars, e[at] = ScalarPairs(now, at, at, 1.0), 1.0
        self.cones: list[BlockPairs] = []
        for kind, cone, span, inside, _ in conditions.cones:
            self.cones.append(kind(now, span, span, cone))
            e[span] = inside
        self.pairs: list[Pairs] = [self.scalars, *self.cones]
        self.degree, self.tau = float(e @ e) + 1, 1.0
        self.is_settled = any(one.loss.domain for one in conditions.secants)
        """Whether tau is held. Secants near the edge of a domain would drive it to zero."""
        w[:] = s[:] = e
        s[at] = np.maximum(self._signed_h[at], 1.0)  # A far constraint starts with its slack.
        w[at] /= s[at]
        if warm is not None:
            miss = self.system.times(warm[0]) + self.h - self.signs * warm[1]
            for secants in conditions.secants:
                miss[secants.nodes] = 0.0
            share = min(max(largest(miss) / 5, WARMTH), 1.0)
            w[:], s[:] = (1 - share) * warm[0] + share * w, (1 - share) * warm[1] + share * s
        self.kappa = float(w @ s) / (self.degree - 1) if e.any() else 1e-9
        self._has_moved = warm is not None
        self._measure()

    def _measure(self) -> None:
        w, tau = self.w, self.tau
        self._rows = self.system.times(w) + tau * self.h
        for secants in self.conditions.secants if self._has_moved else ():
            at = secants.nodes
            self._rows[at] = tau * secants.fit(self._rows[at] / tau, w[at] / tau)
            self.system.refit(at, secants.h, secants.curvature)
            self._signed_h[at] = -secants.h
        self.residual = self._rows - self.signs * self.s
        self._curved = self.system.curved(w)
        self._square, self.slope = float(w @ self._curved) / tau, float(w @ self._signed_h)
        self.overlap = float(w @ self.s)
        self.mu = (self.overlap + tau * self.kappa) / self.degree
        self.is_settled |= self.mu < SETTLED * tau**2 and self.kappa < SETTLED * tau

    @property
    def objective(self) -> float:
        """The mean of the primal and the dual one, in which the squares cancel."""
        return float(self.w @ self.h) / (2 * self.tau)

    def step(self) -> float:
        """Take one step, and return its length."""
        try:
            self._factor()
            return self._correct(self._direction(-self._rows, 1.0, 0.0, np.inf))
        except (np.linalg.LinAlgError, ZeroDivisionError, OverflowError):
            return 0.0

    def ray(self) -> Array:
        """A w with K'y = 0 to rounding, as a proof needs, on the face that w is heading for."""
        w, is_x = self.w - self.s, self.signs > 0
        best, least = w, np.inf
        for _ in range(MOST_PROJECTIONS):
            self._project(w)
            slope = self.system.times(w) * is_x
            if not (error := largest(slope)) < least / 1.5:
                break
            best, least = w, error
            if not np.isfinite(w := w - self.system.solve(slope, np.inf)).all():
                break
        return best

    def _project(self, w: Array) -> None:
        np.maximum(w[self.scalars.rows], 0.0, out=w[self.scalars.rows])
        for pairs in self.cones:
            w[pairs.rows] = pairs.on_face(w[pairs.rows])

    def _factor(self) -> None:
        system, tau = self.system, self.tau
        diagonal, entries = system.scaling, system.entries
        diagonal[self.conditions.orthant] = 0.0
        self.scalars.scale(diagonal)
        for pairs in self.cones:
            entries = entries[pairs.write(diagonal[pairs.rows], entries) :]
        system.factor()
        self._tolerance = 1e-3 * float(self.residual @ self.residual) ** 0.5 + 1e-15 * tau
        if not self.is_settled:
            self._along = system.solve(-self.h, self._tolerance / tau)
            """How w moves with tau."""
            self._gradient = self._signed_h + (2 / tau) * self._curved
            self._stiffness = (self.kappa + self._square) / tau - float(
                self._gradient @ self._along
            )

    def _direction(self, right: Array, share: float, aim: float, tolerance: float) -> Direction:
        """It removes that share of the residuals, and takes tau kappa to `aim`."""
        dw, dtau, tau, kappa = self.system.solve(right, tolerance), 0.0, self.tau, self.kappa
        if not self.is_settled:
            excess = share * (kappa + self.slope + self._square) + aim / tau - kappa
            dtau = (excess + float(self._gradient @ dw)) / self._stiffness
            dw += dtau * self._along
        dw[self.conditions.size :] = 0.0
        return Direction(dw, dtau, (aim - kappa * dtau) / tau - kappa)

    def _follow(self, d: Direction, pairs: list[Pairs]) -> tuple[float, float]:
        """The longest step for the pairs, tau and kappa, and their second-order term in mu."""
        rooms, overlaps = zip(*[one.follow(d.w) for one in pairs], strict=True)
        room = 1 / max(-d.tau / self.tau, -d.kappa / self.kappa, 1e-9)
        return min(room, *rooms), (sum(overlaps) + d.tau * d.kappa) / self.degree

    def _correct(self, predictor: Direction) -> float:
        room, overlap = self._follow(predictor, self.pairs)
        length = min(1.0, room)
        left = min(max(1 - length + length**2 * overlap / self.mu, 0.0), 1.0)
        centring = max(left**3, 0.03 if self.cones else 1e-4)  # Round cones need the centre.
        aims, second = np.zeros(self.w.size), length if length < 0.1 else 1.0
        for pairs in self.pairs:
            pairs.correct(centring * self.mu, second, aims)
        share = 1.0 if self.is_settled else 1 - centring
        right = (1 - share) * self.residual - self._rows - self.signs * aims
        aim = centring * self.mu - second * predictor.tau * predictor.kappa
        d = self._direction(right, share, aim, self._tolerance)
        room, overlap = self._follow(d, [self.scalars])
        if self.cones:  # N loses digits near the boundary, so here ds comes from the rows.
            ds = self.signs * (self.system.times(d.w) + d.tau * self.h + share * self.residual)
            for one in self.cones:
                one.dy, one.dd = d.w[one.rows], ds[one.rows]
                room = min(room, one.room())
        length = min(1.0, room * (0.98 if self.cones else 0.999 if room > 0.97 else 0.99))
        if not np.isfinite(length + overlap + float(d.w @ d.w)):
            return 0.0
        first = self.conditions.first
        self.w[:first] += length * d.w[:first]
        for pairs in self.pairs:
            pairs.move(length)
        self._has_moved = True
        self.tau, self.kappa = self.tau + length * d.tau, self.kappa + length * d.kappa
        self._measure()
        return length
