"""
Convex clustering
=================

Cluster points by pulling the centres of neighbours together until they fuse.
"""

import cvxpy as cp
import numpy as np
from pictures import panels, save
from scipy.spatial import KDTree

import pedi_model

POINTS, NEIGHBOURS = 200, 8
rng = np.random.default_rng(0)
labels = rng.integers(4, size=POINTS)
points = np.array([[0, 0], [5, 1], [1, 5], [6, 6]])[labels] + 0.7 * rng.standard_normal((POINTS, 2))
heads = KDTree(points).query(points, NEIGHBOURS + 1)[1][:, 1:].ravel()
tails = np.repeat(np.arange(POINTS), NEIGHBOURS)

centres = cp.Variable(points.shape)
weight = cp.Parameter(nonneg=True)
fusion = cp.sum(cp.norm(centres[tails] - centres[heads], 2, axis=1))
problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(centres - points) + weight * fusion))

outcomes = pedi_model.solve_many(problem, sweep={weight: np.geomspace(0.01, 2, 15)})
paths = np.array([points, *(outcome[centres] for outcome in outcomes)])
links = np.linalg.norm(centres.value[tails] - centres.value[heads], axis=1)
print(f"{problem.status}: {np.mean(links < 1e-3):.0%} of neighbours have fused")

figure, (ax,) = panels(1, width=6, height=6)
ax.plot(paths[..., 0], paths[..., 1], color="0.75", linewidth=0.6, zorder=0)
ax.scatter(*points.T, c=labels, cmap="tab10", vmax=9, s=12)
ax.scatter(*centres.value.T, color="black", marker="x")
ax.set(aspect="equal", title="The path of each centre as the weight grows")
save(figure, "convex_clustering")
