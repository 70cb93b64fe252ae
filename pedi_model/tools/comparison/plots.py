"""Pictures of a comparison. Matplotlib is optional, so it is imported on first use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pedi_model.tools.comparison.row import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ERROR_FLOOR = 1e-12  # The best answer has no error by definition, and a log axis has no zero.


def times(rows: Sequence[Row], ax: "Axes | None") -> "Axes":
    ax = ax or _new_axes()
    places = range(len(rows))
    compiling = [row.compile_time or 0.0 for row in rows]
    ax.barh(places, compiling, color="0.7", label="compile")
    bars = ax.barh(places, [row.solve_time or 0.0 for row in rows], left=compiling, label="solve")
    ax.bar_label(bars, [_caption(row) for row in rows], padding=4)
    names = [row.solver + (f", {row.tolerance:.0e}" if row.tolerance else "") for row in rows]
    ax.set_yticks(places, names)
    ax.yaxis.set_inverted(True)
    longest = max(row.total_time or 0.0 for row in rows)
    ax.set(xlabel="seconds", xlim=(0, 1.25 * longest or 1.0))
    ax.legend()
    return ax


def errors(rows: Sequence[Row], ax: "Axes | None") -> "Axes":
    ax = ax or _new_axes()
    curves: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        if row.total_time is not None and row.objective_error is not None:
            error = max(row.objective_error, row.relative_violation or 0.0, ERROR_FLOOR)
            curves.setdefault(row.solver, []).append((row.total_time, error))
    for solver, points in curves.items():
        ax.loglog(*zip(*points, strict=True), marker="o", label=solver)
    ax.set(xlabel="seconds", ylabel="relative error in the objective or the constraints")
    if curves:
        ax.legend()
    return ax


def _caption(row: Row) -> str:
    if row.total_time is None:
        return row.status
    return f"{row.total_time:.3g} s" + ("" if row.status == "optimal" else f", {row.status}")


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs Matplotlib: run `pip install matplotlib`.") from error
    return pyplot.subplots(layout="constrained")[1]
