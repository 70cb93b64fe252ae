"""
Denoising in a noise ball
=========================

Denoise with no weight to tune: the least total variation within the noise level of the data.
"""

import cvxpy as cp
import numpy as np
from images import noisy, psnr, read_image, shrink, to_grey
from pictures import panels, save, show

import pedi_model

SIGMA = 0.1
clean = shrink(to_grey(read_image()), 200)
z = noisy(clean, SIGMA)

x = cp.Variable(z.shape)
radius = SIGMA * np.sqrt(z.size)
ball = cp.norm(x - z, "fro") <= radius
problem = cp.Problem(cp.Minimize(cp.tv(x)), [ball])
print(pedi_model.explain(problem))
problem.solve(solver="PEDI")

# The ball's multiplier gives the weight w for which |x - z|^2 / 2 + w tv(x) has the same answer.
weight = radius / ball.dual_value
print(f"{problem.status}: the equivalent weight is {weight:.4f}")

figure, axes = panels(2)
show(axes[0], z, f"noisy, {psnr(z, clean):.1f} dB")
show(axes[1], x.value, f"denoised, {psnr(x.value, clean):.1f} dB")
save(figure, "noise_ball")
