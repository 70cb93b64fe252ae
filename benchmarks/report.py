"""Print results as Markdown on standard output, and progress on standard error."""

import os
import platform
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata

import psutil

from pedi_model.tools.comparison import Row

PACKAGES = ("pedi", "cvxpy", "numba", "clarabel", "scs", "ecos", "scikit-image")


def machine() -> None:
    found = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {found[name]}" for name in PACKAGES if name in found)
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB. "
        f"Python {platform.python_version()}, {versions}."
    )


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(headings), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n### {title}\n")
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def note(text: str) -> None:
    print(f"\n{text}", flush=True)


def progress(name: str, row: Row) -> None:
    detail = row.reason or f"{row.status} in {seconds(row)}"
    print(f"  {name}, {row.solver}: {detail}", file=sys.stderr, flush=True)


def seconds(row: Row) -> str:
    """The time, with the status beside it unless that is optimal."""
    if row.total_time is None:
        return row.status
    return f"{row.total_time:.3g} s" + ("" if row.status == "optimal" else f" ({row.status})")


def megabytes(row: Row) -> str:
    return "-" if row.peak_memory is None else f"{row.peak_memory / 1e6:.0f} MB"


def error(value: float | None) -> str:
    return "-" if value is None else f"{value:.1e}"


def ratio(numerator: float | None, denominator: float | None) -> str:
    if numerator is None or not denominator:
        return "-"
    quotient = numerator / denominator
    return f"{quotient:.0f}x" if quotient >= 100 else f"{quotient:.3g}x"


def stat(row: Row, name: str) -> str:
    """An entry of PEDI's `extra_stats`."""
    return str((row.extra_stats or {}).get(name, "-"))
