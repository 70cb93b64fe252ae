"""
A volume on a cluster
=====================

Denoise a volume in tiles on two Dask workers. It would go from Zarr to Zarr in the same way.
"""

import dask.array as da
import numpy as np
from distributed import Client
from images import noisy, psnr
from pictures import panels, save, show

from solver_backend import denoise_tv


def cells(side: int) -> np.ndarray:
    """Balls of several sizes and shades, as a microscope might see them."""
    rng, volume = np.random.default_rng(0), np.full((side,) * 3, 0.15)
    points = np.indices(volume.shape, sparse=True)
    for _ in range(40):
        centre, radius = rng.uniform(0, side, 3), rng.uniform(0.06, 0.18) * side
        is_inside = sum((p - c) ** 2 for p, c in zip(points, centre, strict=True)) < radius**2
        volume[is_inside] = rng.uniform(0.4, 0.9)
    return volume


clean = cells(64)
z = noisy(clean, 0.25)

# These workers are threads, which start at once. Leave `processes` out for real ones.
address = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
with Client(n_workers=2, threads_per_worker=1, processes=False, **address):
    x = denoise_tv(da.from_array(z, chunks=32), 0.2, lower=0, upper=1, eps=1e-4).compute()
print(f"PSNR {psnr(z, clean):.1f} dB before, and {psnr(x, clean):.1f} dB after")

figure, axes = panels(3, width=3.6)
show(axes[0], clean[32], "the middle slice")
show(axes[1], z[32], f"noisy, {psnr(z, clean):.1f} dB")
show(axes[2], x[32], f"denoised, {psnr(x, clean):.1f} dB")
save(figure, "volume")
