"""
An efficient frontier
=====================

Trace the efficient frontier of a long-only portfolio, with a factor model and trading costs.
"""

import cvxpy as cp
import numpy as np
from pictures import panels, save

import pedi_model

ASSETS, FACTORS = 300, 10
rng = np.random.default_rng(0)
loadings = 0.05 * rng.standard_normal((ASSETS, FACTORS))
volatility = rng.uniform(0.1, 0.3, ASSETS)
returns = rng.normal(0.05, 0.03, ASSETS)
held = np.full(ASSETS, 1 / ASSETS)

w = cp.Variable(ASSETS, nonneg=True)
risk_limit = cp.Parameter(nonneg=True)
gain = returns @ w - 0.002 * cp.norm1(w - held)
risk = cp.norm(cp.hstack([loadings.T @ w, cp.multiply(volatility, w)]))
problem = cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, risk <= risk_limit])

limits = np.geomspace(0.012, 0.12, 15)
frontier = pedi_model.solve_many(problem, sweep={risk_limit: limits})
chosen = frontier[len(frontier) // 2]
holdings = np.sort(chosen[w][chosen[w] > 1e-6])[::-1]
print(f"At a risk of {chosen[risk_limit]:.1%}: gain {chosen.value:.1%}, {holdings.size} assets")

figure, (left, right) = panels(2)
left.plot(limits, [point.value for point in frontier], marker=".")
left.plot(chosen[risk_limit], chosen.value, "o")
left.set(xlabel="risk", ylabel="return after costs", title="Efficient frontier")
right.bar(range(holdings.size), holdings, color="C1")
right.set(xlabel="asset, by weight", ylabel="weight", title="The marked portfolio")
save(figure, "portfolio")
