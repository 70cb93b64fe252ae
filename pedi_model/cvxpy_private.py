"""Every use of CVXPY's private API. It is checked against CVXPY 1.8 and 1.9."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

try:
    from cvxpy.atoms.affine.add_expr import AddExpression
    from cvxpy.atoms.affine.affine_atom import AffAtom
    from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
    from cvxpy.atoms.affine.concatenate import Concatenate
    from cvxpy.atoms.affine.diag import diag_mat, diag_vec
    from cvxpy.atoms.affine.hstack import Hstack
    from cvxpy.atoms.affine.index import index, special_index
    from cvxpy.atoms.affine.promote import Promote
    from cvxpy.atoms.affine.sum import Sum
    from cvxpy.atoms.affine.trace import Trace
    from cvxpy.atoms.affine.unary_operators import NegExpression
    from cvxpy.atoms.affine.vstack import Vstack
    from cvxpy.atoms.affine.wraps import Wrap
    from cvxpy.atoms.elementwise.power import Power, PowerApprox
    from cvxpy.atoms.pnorm import Pnorm, PnormApprox
    from cvxpy.atoms.quad_form import QuadForm
    from cvxpy.constraints import Equality, Inequality
    from cvxpy.expressions.leaf import Leaf
    from cvxpy.lin_ops.lin_utils import ID_COUNTER
    from cvxpy.problems.problem import SolverStats
    from cvxpy.reductions import Chain, Complex2Real, EvalParams, InverseData, Solution
    from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
    from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
    from cvxpy.reductions.solvers.solver import Solver
    from cvxpy.reductions.solvers.solving_chain import SolvingChain
    from cvxpy.utilities.coeff_extractor import CoeffExtractor

    _construct_chain = cp.Problem._construct_chain
except (ImportError, AttributeError) as error:
    raise ImportError(
        f"PEDI relies on parts of CVXPY that version {cp.__version__} does not have ({error}). "
        'Upgrade PEDI, or install a known version: pip install "cvxpy>=1.8,<1.10".'
    ) from error

__all__ = [
    "AddExpression", "AffAtom", "Concatenate", "DivExpression", "Equality", "Hstack", "Inequality",
    "Leaf", "MulExpression", "NegExpression", "Pnorm", "PnormApprox", "Power", "PowerApprox",
    "Promote", "QuadForm", "Solution", "Solver", "SolverStats", "Sum", "Trace", "Vstack", "Wrap",
    "diag_mat", "diag_vec", "index", "special_index",
]  # fmt: skip


def register(solver: Solver) -> None:
    """Make `solver=solver.name()` hand the untouched expression tree to `solver`.

    No list of solvers changes, so a solve that names none picks what it picked before.
    """
    name = solver.name()

    @wraps(_construct_chain)
    def construct_chain(problem: cp.Problem, *arguments: Any, **options: Any) -> SolvingChain:
        if (arguments[0] if arguments else options.get("solver")) != name:
            return _construct_chain(problem, *arguments, **options)
        if options.get("gp"):
            raise cp.SolverError(
                f"{name} does not solve geometric programs (gp=True), which need exponential "
                'cones. Use solver="CLARABEL" or "SCS".'
            )
        return SolvingChain(reductions=[type(solver)()])

    cp.Problem._construct_chain = construct_chain
    SOLVER_MAP_CONIC[name] = solver
    setattr(cp, name, name)


def raise_dcp_error(problem: cp.Problem) -> None:
    """Let CVXPY word the error for a problem that breaks its rules."""
    _construct_chain(problem, solver=cp.CLARABEL)


def reserve_ids(problem: cp.Problem) -> None:
    """Keep new variables from taking the ids of unpickled ones: ids restart in each process."""
    owners = [*problem.variables(), *problem.parameters(), *problem.constraints]
    taken = max((owner.id for owner in owners), default=0)
    if ID_COUNTER.count <= taken:
        ID_COUNTER.count = taken + 1


def store(
    problem: cp.Problem, solution: Solution, stats: SolverStats | None, compile_time: float | None
) -> None:
    """Leave on `problem` what a solve of a copy left on the copy."""
    problem.unpack(solution)
    problem._solver_stats, problem._compilation_time = stats, compile_time


def without_complex(problem: cp.Problem) -> tuple[cp.Problem, Callable[[Solution], Solution]]:
    """The problem in real and imaginary parts, and the way back."""
    fixed, _ = EvalParams().apply(problem)
    for constant in fixed.constants():  # CVXPY would drop a real part that is below 1e-5.
        if constant.is_imag() and abs(constant.value.real).max() > 0:
            constant._imag = False
    chain = Chain(reductions=[Complex2Real()])
    real, inverse = chain.apply(fixed)
    return real, lambda solution: chain.invert(solution, inverse)


def has_lowering(kind: type) -> bool:
    return kind in CANON_METHODS


def lower(node: cp.Expression, arguments: list[Any]) -> tuple[cp.Expression, list[cp.Constraint]]:
    """CVXPY's own conic form of one atom, given affine arguments."""
    return CANON_METHODS[type(node)](node, arguments, solver_context=None)


def lower_tree(node: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The same for a node whose arguments are not expressions, such as `partial_optimize`."""
    return Dcp2Cone().canonicalize_tree(node, False)


def extract(node: cp.Expression, variables: list[cp.Variable]) -> tuple[sp.csr_array, np.ndarray]:
    """The matrix and offset of an affine expression, with the columns of `variables` in turn."""
    layout = InverseData(cp.Problem(cp.Minimize(0), [variable == 0 for variable in variables]))
    tensor = CoeffExtractor(layout, "SCIPY").affine([node])
    matrix = sp.coo_array(tensor).reshape((node.size, layout.x_length + 1), order="F").tocsc()
    columns = [layout.var_offsets[variable.id] + np.arange(variable.size) for variable in variables]
    return sp.csr_array(matrix[:, np.concatenate(columns)]), matrix[:, [-1]].toarray().ravel()


def exponent(node: Power) -> float:
    return float(node.p.value if node.p_used is None else node.p_used)


def sparsity_pattern(variable: cp.Variable) -> tuple[np.ndarray, ...] | None:
    return getattr(variable, "sparse_idx", None)
