"""Messages that name the part of the user's model at fault."""

from typing import Any

import cvxpy as cp

from .printing import describe


class ComplexFound(Exception):
    """The problem must first be split into real and imaginary parts."""


def bad_number(word: str, source: Any) -> ValueError:
    return ValueError(  # It starts as CVXPY's own message does, which callers may match.
        f"Problem data contains NaN or Inf: there is {word} in the term `{describe(source)}`. "
        "Replace it with a finite number, or leave those entries out. Only the bound of an "
        "inequality may be infinite."
    )


def indefinite(source: Any) -> cp.SolverError:
    return cp.SolverError(
        f"The matrix in `{describe(source)}` was declared PSD or NSD, but is far from it, so the "
        "problem is not convex. Correct the matrix, for example by clipping its eigenvalues."
    )


def unsupported(source: Any, need: str, solvers: str = '"CLARABEL" or "SCS"') -> cp.SolverError:
    return cp.SolverError(
        f"PEDI cannot solve this problem: `{describe(source)}` needs {need}. Use solver={solvers}."
    )


def integers(source: Any) -> cp.SolverError:
    return unsupported(source, "integer or boolean values", '"HIGHS" or "SCIP"')
