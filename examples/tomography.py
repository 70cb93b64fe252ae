"""
Tomography
==========

Reconstruct a slice from 16 views. The scanner is a SciPy `LinearOperator`: two functions, and no
matrix. An operator from PyLops would go in the same place.
"""

import cvxpy as cp
import numpy as np
from images import noisy, psnr, shrink
from pictures import panels, save, show
from scipy.sparse.linalg import LinearOperator, lsqr
from skimage.data import shepp_logan_phantom

import pedi_model

clean = shrink(shepp_logan_phantom(), 60)
side, views = len(clean), 16
detectors = 3 * side // 2

# In each view, a pixel's shadow is shared between two detectors.
angles = np.linspace(0, np.pi, views, endpoint=False)[:, None]
i, j = np.indices(clean.shape).reshape(2, -1) - (side - 1) / 2
left, share = np.divmod(np.cos(angles) * i + np.sin(angles) * j + (detectors - 1) / 2, 1)
left = left.astype(int) + detectors * np.arange(views)[:, None]


def project(image: np.ndarray) -> np.ndarray:
    whole, moved = (
        np.bincount(left.ravel(), (weights * image).ravel(), views * detectors)
        for weights in (1 - share, share)
    )
    return whole + np.roll(moved, 1)


def back_project(shadows: np.ndarray) -> np.ndarray:
    return ((1 - share) * shadows[left] + share * shadows[1:][left]).sum(axis=0)


scanner = LinearOperator((views * detectors, clean.size), project, back_project)
sinogram = noisy(scanner @ clean.ravel(), 0.1)

x = cp.Variable(clean.shape, nonneg=True)
misfit = cp.sum_squares(pedi_model.apply(scanner, x) - sinogram)
problem = cp.Problem(cp.Minimize(misfit / 2 + 0.3 * cp.tv(x)))
problem.solve(solver="PEDI", eps=1e-3)  # The eye sees no difference beyond this.
print(f"{problem.status}: PSNR {psnr(x.value, clean):.1f} dB")

plain = lsqr(scanner, sinogram, iter_lim=20)[0].reshape(clean.shape)
figure, axes = panels(3, width=3.6)
show(axes[0], clean, "original")
show(axes[1], plain, f"least squares, {psnr(plain, clean):.1f} dB")
show(axes[2], x.value, f"with total variation, {psnr(x.value, clean):.1f} dB")
save(figure, "tomography")
