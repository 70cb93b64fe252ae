"""
A sparse logistic path
======================

Find the few features that tell two classes apart, and choose the weight on held-out samples.
"""

import cvxpy as cp
import numpy as np
from pictures import panels, save

import pedi_model  # noqa: F401  (registers the solver)

SAMPLES, FEATURES, ACTIVE = 400, 1000, 6
rng = np.random.default_rng(0)
features = rng.standard_normal((2 * SAMPLES, FEATURES))
scores = features[:, :ACTIVE] @ np.array([2, -2, 1.5, -1.5, 1, -1])
labels = np.sign(scores + rng.logistic(size=2 * SAMPLES))
training, held_out = np.split(labels[:, None] * features, 2)

w, weight = cp.Variable(FEATURES), cp.Parameter(nonneg=True)
loss = cp.sum(cp.logistic(-training @ w)) / SAMPLES
problem = cp.Problem(cp.Minimize(loss + weight * cp.norm1(w)))

weights, path = np.geomspace(0.25, 0.005, 25), []
for weight.value in weights:
    problem.solve(solver="PEDI")
    path.append(w.value)
coefficients = np.array(path)
losses = np.logaddexp(0, -coefficients @ held_out.T).mean(axis=1)
best = losses.argmin()
print(f"The weight {weights[best]:.3f} keeps {np.count_nonzero(path[best])} features.")

figure, (left, right) = panels(2)
left.semilogx(weights, coefficients[:, ACTIVE:][:, path[-1][ACTIVE:] != 0], color="0.7")
left.semilogx(weights, coefficients[:, :ACTIVE])
left.set(xlabel="weight", ylabel="coefficient", title="True features in colour")
right.semilogx(weights, losses, marker=".")
right.axvline(weights[best], color="0.7")
right.set(xlabel="weight", ylabel="loss", title="Held-out samples")
save(figure, "logistic_path")
