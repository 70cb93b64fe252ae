"""
Deblurring
==========

Undo the shake of a camera, by least squares through the blur plus total variation.
"""

import cvxpy as cp
import numpy as np
from images import noisy, psnr, read_image, shrink, to_grey
from pictures import panels, save, show

import pedi_model

clean = shrink(to_grey(read_image()), 150)
i, j = np.indices((9, 9)) - 4
shake = np.exp(-((i + j / 2) ** 2) / 0.5 - (i**2 + j**2) / 40)
shake /= shake.sum()


def blur(image: np.ndarray | cp.Expression) -> cp.Expression:
    return pedi_model.convolve(shake, image, mode="same", boundary="symm")


photo = noisy(blur(clean).value, 0.01)

x = cp.Variable(clean.shape, bounds=[0, 1])
problem = cp.Problem(cp.Minimize(cp.sum_squares(blur(x) - photo) / 2 + 0.001 * cp.tv(x)))
problem.solve(solver="PEDI", eps=1e-3)  # The eye sees no difference beyond this.
print(f"{problem.status}: PSNR {psnr(x.value, clean):.1f} dB")

figure, axes = panels(3)
show(axes[0], clean, "original")
show(axes[1], photo, f"shaken, {psnr(photo, clean):.1f} dB")
show(axes[2], x.value, f"restored, {psnr(x.value, clean):.1f} dB")
save(figure, "deblur")
