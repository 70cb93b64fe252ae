"""Draw the README's two pictures: a deblurred photograph, and the tables of docs/benchmarks.md."""

import re
from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure

import pedi_model
from examples.images import noisy, read_image, to_grey
from examples.pictures import panels, show

DOCS = Path(__file__).parents[1] / "docs"


def before_and_after() -> Figure:
    clean, (i, j) = to_grey(read_image()), np.indices((15, 15)) - 7
    shake = np.exp(-((i + j / 2) ** 2) / 0.5 - (i**2 + j**2) / 120)
    shake /= shake.sum()
    photo = noisy(pedi_model.convolve(shake, clean, "same", "symm").value, 0.01)
    x = cp.Variable(clean.shape)
    misfit = cp.sum_squares(pedi_model.convolve(shake, x, "same", "symm") - photo)
    cp.Problem(cp.Minimize(misfit / 2 + 0.001 * cp.tv(x))).solve(solver="PEDI", eps=1e-3)
    figure, (left, right) = panels(2, height=3.45)
    show(left, photo, "shaken and noisy")
    show(right, x.value, "least squares through the blur, plus total variation")
    return figure


def speed_ups() -> Iterator[tuple[str, dict[str, float]]]:
    """The heading and the rows of each table whose last column is the speed-up."""
    for section in (DOCS / "benchmarks.md").read_text().split("\n### ")[1:]:
        section = section.split("\n## ")[0]
        if "| Speed-up |\n" in section:
            rows = re.findall(r"^\| `(\w+)` \|.* ([\d.]+) \|$", section, re.MULTILINE)
            yield section.splitlines()[0], {name: float(gain) for name, gain in rows}


def chart() -> Figure:
    figure, (ax,) = panels(1, width=9, height=3.8)
    for suite, gains in speed_ups():
        names = sorted(gains, key=gains.get, reverse=True)
        ax.bar(names, [gains[name] - 1 for name in names], bottom=1, label=suite)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.set(
        yscale="log", ylabel="times faster than the best of\nClarabel, SCS and ECOS", xmargin=0.01
    )
    ax.yaxis.set_major_formatter("{x:g}")
    ax.tick_params("x", rotation=90, labelsize=8)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


if __name__ == "__main__":
    before_and_after().savefig(DOCS / "_static" / "deblur.jpg", dpi=110)
    chart().savefig(DOCS / "_static" / "speed.png", dpi=110)
