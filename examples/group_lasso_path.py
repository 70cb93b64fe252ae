"""
A group lasso path
==================

Trace a group lasso path. Each solve starts from the one before, which saves iterations.
"""

import cvxpy as cp
import numpy as np
from pictures import panels, save

import pedi_model

SAMPLES, GROUPS, SIZE, ACTIVE = 400, 40, 5, 4
rng = np.random.default_rng(0)
features = rng.standard_normal((SAMPLES, GROUPS * SIZE)) / np.sqrt(SAMPLES)
truth = np.r_[rng.standard_normal(ACTIVE * SIZE), np.zeros((GROUPS - ACTIVE) * SIZE)]
target = features @ truth + 0.1 * rng.standard_normal(SAMPLES)

w = cp.Variable(GROUPS * SIZE)
weight = cp.Parameter(nonneg=True)
penalty = sum(cp.norm(w[g * SIZE : (g + 1) * SIZE]) for g in range(GROUPS))
problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(features @ w - target) + weight * penalty))

weights = np.geomspace(4, 0.04, 25)
warm = pedi_model.solve_many(problem, sweep={weight: weights}, eps=1e-6)
cold = pedi_model.solve_many(problem, sweep={weight: weights}, eps=1e-6, warm_start=False)
group_norms = np.array([np.linalg.norm(step[w].reshape(GROUPS, SIZE), axis=1) for step in warm])

figure, (left, right) = panels(2)
left.semilogx(weights, group_norms[:, ACTIVE:], color="0.7")
left.semilogx(weights, group_norms[:, :ACTIVE])
left.set(xlabel="weight", ylabel="norm of each group", title="True groups in colour")
for name, path in (("warm", warm), ("cold", cold)):
    iterations = [step.solver_stats.num_iters for step in path]
    print(f"{name} starts: {sum(iterations)} iterations")
    right.semilogx(weights, iterations, marker=".", label=f"{name} start")
right.set(xlabel="weight", ylabel="iterations", ylim=(0, None))
right.legend()
save(figure, "group_lasso_path")
