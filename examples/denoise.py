"""
Denoising
=========

Denoise an image with total variation, which keeps edges, and with H1, which smooths them.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import cvxpy as cp
import numpy as np
from images import noisy, psnr, read_image
from pictures import panels, save, save_image, show

import pedi_model  # noqa: F401  (registers the solver)


def h1_seminorm(*channels: cp.Variable) -> cp.Expression:
    """The 2-norm of the whole gradient: one cone, where total variation has one a pixel."""
    differences = [cp.vec(cp.diff(x, axis=axis), order="F") for x in channels for axis in (0, 1)]
    return cp.norm(cp.hstack(differences))


def denoising_problem(
    z: np.ndarray, weight: float, regulariser: Callable[..., cp.Expression] = cp.tv
) -> tuple[cp.Problem, Callable[[], np.ndarray]]:
    """The model for a grey or colour image, and a function that reads the image from its answer."""
    data = np.moveaxis(np.atleast_3d(z), 2, 0)
    channels = [cp.Variable(z.shape[:2]) for _ in data]
    fit = sum(cp.sum_squares(x - plane) for x, plane in zip(channels, data, strict=True))
    problem = cp.Problem(cp.Minimize(0.5 * fit + weight * regulariser(*channels)))
    return problem, lambda: np.dstack([x.value for x in channels]).reshape(z.shape)


def command_line(description: str) -> tuple[np.ndarray, float, float]:
    """The image named on the command line, the noise to add to it, and the weight."""
    parser = argparse.ArgumentParser(description=description.split("=\n")[-1])
    parser.add_argument("image", nargs="?", type=Path, help="default: a sample photograph")
    parser.add_argument("--noise", type=float, default=0.1, help="deviation of the noise to add")
    parser.add_argument("--weight", type=float, default=0.1, help="more smooths more")
    args = parser.parse_args()
    if not (0 <= args.noise < np.inf and 0 <= args.weight < np.inf):
        parser.error("--noise and --weight must be finite and at least 0")
    try:
        clean = read_image(args.image)
    except ValueError as error:
        parser.error(str(error))
    return clean, args.noise, args.weight


def main() -> None:
    clean, sigma, weight = command_line(__doc__)
    z = noisy(clean, sigma)
    figure, (first, *others) = panels(3)
    show(first, z, f"noisy, {psnr(z, clean):.1f} dB")

    # One norm over n pixels is about sqrt(n) times smaller than a sum of n norms.
    models = {"TV": (weight, cp.tv), "H1": (weight * np.sqrt(z.size) / 2, h1_seminorm)}
    for ax, (name, model) in zip(others, models.items(), strict=True):
        problem, answer = denoising_problem(z, *model)
        problem.solve(solver="PEDI")
        caption = f"{name}, {psnr(answer(), clean):.1f} dB"
        print(f"{caption}: {problem.status} after {problem.solver_stats.num_iters} iterations")
        show(ax, answer(), caption)
        if name == "TV":
            save_image(answer(), "denoised")
    save(figure, "denoise")


if __name__ == "__main__":
    main()
