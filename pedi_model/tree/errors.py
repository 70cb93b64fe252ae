"""Messages that name the part of the user's model at fault."""

from typing import Any

import cvxpy as cp

from .printing import describe


class ComplexFound(Exception):
    """The problem must first be split into real and imaginary parts."""


def bad_number(word: str, source: Any) -> ValueError:
    return ValueError(
        f"The data hold {word} in the term `{describe(source)}`. Replace it with a finite "
        "number, or leave those entries out. Only the bound of an inequality may be infinite."
    )


def unsupported(source: Any, need: str, solvers: str = '"CLARABEL" or "SCS"') -> cp.SolverError:
    return cp.SolverError(
        f"PEDI cannot solve this problem: `{describe(source)}` needs {need}. Use solver={solvers}."
    )


def integers(source: Any) -> cp.SolverError:
    return unsupported(source, "integer or boolean values", '"HIGHS" or "SCIP"')
