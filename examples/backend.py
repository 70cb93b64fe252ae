"""
The backend without CVXPY
=========================

H1 smoothing of a periodic signal, with K and G given as functions.
"""

import numpy as np
from pictures import panels, save
from scipy.sparse.linalg import LinearOperator

from solver_backend import Ball, Block, Form, History, Proximable, solve

n = 400
t = np.linspace(0, 2 * np.pi, n, endpoint=False)
clean = np.clip(1.2 * np.sin(2 * t) + 0.4 * np.cos(5 * t), -1, 1)
z = clean + 0.25 * np.random.default_rng(0).standard_normal(n)

# G(x) = |x - z|^2 / 2 for -1 <= x <= 1, and the term is 6 |K x| = max over |y| <= 6 of <K x, y>.
G = Proximable(
    n,
    prox=lambda v, tau: np.clip((v + tau * z) / (1 + tau), -1, 1),
    value=lambda x: np.sum((x - z) ** 2) / 2,
    gamma=1.0,
)
K = LinearOperator(
    (n, n), matvec=lambda x: np.roll(x, -1) - x, rmatvec=lambda y: np.roll(y, 1) - y, dtype=float
)
form = Form(G, [Block(K, Ball(dim=n, count=1, radius=6.0))])

figure, (signal, convergence) = panels(2, width=5.5)
for algorithm in ("pdhgm", "dual_fb", "pedi", "recentred"):
    history = History()
    result = solve(form, algorithm=algorithm, eps=1e-6, check_every=5, callback=history)
    print(f"{algorithm}: {result.status} after {result.iteration} iterations")
    points = [(record["iteration"], record["gap"]) for record in history.records]
    convergence.loglog(*zip(*points, strict=True), label=algorithm)
convergence.set(xlabel="iteration", ylabel="relative gap", title="Convergence")
convergence.legend()

signal.plot(t, z, ".", color="0.8", markersize=3, label="data")
signal.plot(t, clean, "k--", label="true signal")
signal.plot(t, result.x, label="estimate")
signal.set(xlabel="angle", title="H1 smoothing within bounds")
signal.legend()
save(figure, "backend")
