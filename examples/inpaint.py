"""
Inpainting
==========

Restore an image from 30% of its pixels, as the one of least total variation that fits them.
"""

import cvxpy as cp
import numpy as np
from images import psnr, read_image, shrink, to_grey
from pictures import panels, save, show

import pedi_model  # noqa: F401  (registers the solver)

clean = shrink(to_grey(read_image()), 150)
known = (np.random.default_rng(0).random(clean.shape) < 0.3).astype(float)

x = cp.Variable(clean.shape)
problem = cp.Problem(cp.Minimize(cp.tv(x)), [cp.multiply(known, x) == known * clean])
problem.solve(solver="PEDI", eps=1e-4)  # The eye sees no difference beyond this.
print(f"{problem.status}: PSNR {psnr(x.value, clean):.1f} dB")

figure, axes = panels(3)
show(axes[0], clean, "original")
show(axes[1], known * clean, "known pixels")
show(axes[2], x.value, f"restored, {psnr(x.value, clean):.1f} dB")
save(figure, "inpaint")
