"""
Trend filtering
===============

Find a piecewise linear trend in a noisy series, by penalising its second differences.
"""

import cvxpy as cp
import numpy as np
from pictures import panels, save

import pedi_model  # noqa: F401  (registers the solver)

rng = np.random.default_rng(0)
t = np.arange(5000)
trend = np.interp(t, np.linspace(0, t[-1], 11), rng.standard_normal(11).cumsum())
z = trend + 0.4 * rng.standard_normal(t.size)

x = cp.Variable(t.size)
problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + 500 * cp.norm1(cp.diff(x, 2))))
problem.solve(solver="PEDI")
algorithm = problem.solver_stats.extra_stats["algorithm"]
print(f"{problem.status} by {algorithm}: RMS error {np.sqrt(np.mean((x.value - trend) ** 2)):.3f}")

figure, (ax,) = panels(1, width=9)
ax.plot(t, z, ".", color="0.8", markersize=2, label="data")
ax.plot(t, trend, "k--", label="true trend")
ax.plot(t, x.value, label="estimate")
ax.set(xlabel="time", title="Trend filtering")
ax.legend()
save(figure, "trend_filter")
