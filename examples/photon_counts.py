"""
Photon counts
=============

Denoise a picture taken in dim light. Its noise is Poisson's, which `kl_div` models exactly.
"""

import cvxpy as cp
import numpy as np
from images import psnr, read_image, shrink, to_grey
from pictures import panels, save, show

import pedi_model  # noqa: F401  (registers the solver)

PEAK = 12  # Photons that a white pixel catches on average.
clean = shrink(to_grey(read_image()), 200)
counts = np.random.default_rng(0).poisson(PEAK * clean)

x = cp.Variable(counts.shape, nonneg=True)
problem = cp.Problem(cp.Minimize(cp.sum(cp.kl_div(counts, x)) + 0.45 * cp.tv(x)))
problem.solve(solver="PEDI")
print(f"{problem.status} after {problem.solver_stats.num_iters} iterations")

figure, (left, middle, right) = panels(3)
show(left, clean, "original")
show(middle, counts / PEAK, f"counts, {np.mean(counts == 0):.0%} of them zero")
show(right, x.value / PEAK, f"denoised, {psnr(x.value / PEAK, clean):.1f} dB")
save(figure, "photon_counts")
