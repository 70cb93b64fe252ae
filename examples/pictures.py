"""Draw and save the examples' pictures."""

from pathlib import Path

import numpy as np
from imagecodecs import png_encode
from matplotlib.axes import Axes
from matplotlib.figure import Figure

OUT = Path("out")


def panels(count: int, width: float = 4.5, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    """A figure with a row of axes. It needs no screen."""
    figure = Figure(figsize=(count * width, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def show(ax: Axes, image: np.ndarray, title: str) -> None:
    ax.imshow(np.clip(image, 0, 1), cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()


def save_image(image: np.ndarray, name: str) -> None:
    """The picture itself, at its full size and 16 bits deep."""
    OUT.mkdir(exist_ok=True)
    levels = (65535 * np.clip(image, 0, 1, dtype=np.float32) + 0.5).astype(np.uint16, order="C")
    (OUT / f"{name}.png").write_bytes(png_encode(levels, level=1))


def save(figure: Figure, name: str) -> None:
    OUT.mkdir(exist_ok=True)
    path = OUT / f"{name}.png"
    figure.savefig(path, dpi=130)
    print(f"Saved {path}")
