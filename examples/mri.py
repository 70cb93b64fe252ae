"""
MRI
===

Reconstruct a slice from a quarter of its Fourier coefficients, which lie along radial spokes.
"""

import cvxpy as cp
import numpy as np
from images import noisy, psnr, shrink
from pictures import panels, save, show
from scipy import fft
from skimage.data import shepp_logan_phantom

import pedi_model

clean = shrink(shepp_logan_phantom(), 100)
i, j = np.meshgrid(*[fft.fftfreq(side, 1 / side) for side in clean.shape], indexing="ij")
angles = np.linspace(0, np.pi, 24, endpoint=False)[:, None, None]
is_seen = (np.abs(np.cos(angles) * i + np.sin(angles) * j) < 0.5).any(axis=0)
spectrum = fft.fftn(noisy(clean, 0.01), norm="ortho") * is_seen

x = cp.Variable(clean.shape)
misfit = cp.sum_squares(pedi_model.fft(x, norm="ortho")[is_seen] - spectrum[is_seen])
problem = cp.Problem(cp.Minimize(misfit / 2 + 0.003 * cp.tv(x)))
problem.solve(solver="PEDI", eps=1e-3)  # The eye sees no difference beyond this.
print(f"{problem.status}: PSNR {psnr(x.value, clean):.1f} dB")

plain = fft.ifftn(spectrum, norm="ortho").real
figure, axes = panels(4, width=3.6)
show(axes[0], clean, "original")
show(axes[1], fft.fftshift(is_seen), f"{is_seen.mean():.0%} of the spectrum")
show(axes[2], plain, f"zeros for the rest, {psnr(plain, clean):.1f} dB")
show(axes[3], x.value, f"with total variation, {psnr(x.value, clean):.1f} dB")
save(figure, "mri")
