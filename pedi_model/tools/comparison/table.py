"""The result of a comparison, and how it is printed and plotted."""

import html
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from pedi_model.tools.comparison.row import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ERROR_FLOOR = 1e-12  # The best answer has no error by definition, and a log axis has no zero.

# Field, heading and format. Words are aligned to the left and numbers to the right.
_COLUMNS = (
    ("solver", "solver", "s"),
    ("tolerance", "tolerance", ".0e"),
    ("status", "status", "s"),
    ("objective", "objective", ".8g"),
    ("violation", "violation", ".1e"),
    ("distance", "distance", ".1e"),
    ("iterations", "iters", "d"),
    ("compile_time", "compile s", ".3f"),
    ("solve_time", "solve s", ".3f"),
    ("total_time", "total s", ".3f"),
)


class Comparison:
    """The rows of `compare`, in the order of its solvers. Index it by position or by solver."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = tuple(rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __getitem__(self, key: int | str) -> Row:
        """A row; for a solver that ran at several tolerances, its last."""
        if not isinstance(key, str):
            return self._rows[key]
        by_solver = {row.solver: row for row in self}
        for name, row in by_solver.items():
            if name.upper() == key.upper():
                return row
        raise KeyError(f"{key!r} was not compared. The rows are {', '.join(by_solver)}.")

    def to_records(self) -> list[dict[str, Any]]:
        """One dict of plain values for each row, ready for `json`, `csv` or `pandas.DataFrame`."""
        names = [column.name for column in fields(Row) if column.repr]
        return [{name: getattr(row, name) for name in names} for row in self]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each row's time as a bar, split into compiling and solving."""
        ax = ax or _new_axes()
        places = range(len(self))
        compiling = [row.compile_time or 0.0 for row in self]
        ax.barh(places, compiling, color="0.7", label="compile")
        solving = [row.solve_time or 0.0 for row in self]
        bars = ax.barh(places, solving, left=compiling, label="solve")
        ax.bar_label(bars, [_caption(row) for row in self], padding=4)
        names = [row.solver + (f", {row.tolerance:.0e}" if row.tolerance else "") for row in self]
        ax.set_yticks(places, names)
        ax.yaxis.set_inverted(True)
        longest = max(row.total_time or 0.0 for row in self)
        ax.set(xlabel="seconds", xlim=(0, 1.25 * longest or 1.0))
        ax.legend()
        return ax

    def plot_error(self, ax: "Axes | None" = None) -> "Axes":
        """Draw error against time: one curve for each solver, one point for each tolerance."""
        ax = ax or _new_axes()
        curves: dict[str, list[tuple[float, float]]] = {}
        for row in self:
            if row.total_time is not None and row.objective_error is not None:
                error = max(row.objective_error, row.relative_violation or 0.0, ERROR_FLOOR)
                curves.setdefault(row.solver, []).append((row.total_time, error))
        for solver, points in curves.items():
            ax.loglog(*zip(*points, strict=True), marker="o", label=solver)
        ax.set(xlabel="seconds", ylabel="relative error in the objective or the constraints")
        if curves:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        columns = []
        for cells, is_text in self._columns():
            width = max(map(len, cells))
            padded = [cell.ljust(width) if is_text else cell.rjust(width) for cell in cells]
            columns.append([padded[0], "-" * width, *padded[1:]])
        lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
        notes = self._notes()
        return "\n".join([*lines, "", *notes] if notes else lines)

    def _repr_html_(self) -> str:
        heading, *body = list(zip(*(cells for cells, _ in self._columns()), strict=True)) or [()]

        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        rows = "".join(line("td", cells) for cells in body)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<table><thead>{line('th', heading)}</thead><tbody>{rows}</tbody></table>{notes}"

    def _columns(self) -> Iterator[tuple[list[str], bool]]:
        """Each column that has a value, under its heading, and whether it holds words."""
        for name, heading, spec in _COLUMNS:
            values = [getattr(row, name) for row in self if row.status != "not_installed"]
            if any(value is not None for value in values):
                cells = ["-" if value is None else format(value, spec) for value in values]
                yield [heading, *cells], spec == "s"

    def _notes(self) -> list[str]:
        return [f"{row.solver}: {row.reason}" for row in self if row.reason]


def _caption(row: Row) -> str:
    if row.total_time is None:
        return row.status
    return f"{row.total_time:.3g} s" + ("" if row.status == "optimal" else f", {row.status}")


def _new_axes() -> "Axes":
    """Matplotlib is optional, so it is imported on first use."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs Matplotlib: run `pip install matplotlib`.") from error
    return pyplot.subplots(layout="constrained")[1]
