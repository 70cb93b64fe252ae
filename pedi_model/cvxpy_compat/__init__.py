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
    from cvxpy.atoms.atom import Atom
    from cvxpy.atoms.elementwise.power import Power, PowerApprox
    from cvxpy.atoms.pnorm import Pnorm, PnormApprox
    from cvxpy.atoms.quad_form import QuadForm
    from cvxpy.atoms.suppfunc import SuppFuncAtom
    from cvxpy.constraints import Equality, Inequality, power
    from cvxpy.expressions.leaf import Leaf
    from cvxpy.lin_ops import lin_utils
    from cvxpy.lin_ops.lin_utils import ID_COUNTER, get_id
    from cvxpy.problems.problem import SolverStats
    from cvxpy.reductions import Chain, Complex2Real, InverseData, Solution
    from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS as COMPLEX_METHODS
    from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
    from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
    from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
    from cvxpy.reductions.solvers.solver import Solver
    from cvxpy.reductions.solvers.solving_chain import SolvingChain
    from cvxpy.utilities.coeff_extractor import CoeffExtractor
    from cvxpy.utilities.scopes import dpp_scope_active

    _construct_chain = cp.Problem._construct_chain
except (ImportError, AttributeError) as error:
    raise ImportError(
        f"PEDI relies on parts of CVXPY that version {cp.__version__} does not have ({error}). "
        'Upgrade PEDI, or install a known version: pip install "cvxpy>=1.8.2,<1.10".'
    ) from error

PowCone3DApprox = getattr(power, "PowCone3DApprox", cp.PowCone3D)  # New in CVXPY 1.9.

__all__ = [
    "AddExpression", "AffAtom", "Atom", "Concatenate", "DivExpression", "Equality", "Hstack",
    "Inequality", "Leaf", "MulExpression", "NegExpression", "Pnorm", "PnormApprox",
    "PowCone3DApprox", "Power", "PowerApprox", "Promote", "QuadForm", "Solution", "Solver",
    "SolverStats", "Sum", "SuppFuncAtom", "Trace", "Vstack", "Wrap", "diag_mat", "diag_vec",
    "dpp_scope_active", "index", "special_index",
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
        is_gp, is_strict = bool(options.get("gp")), bool(options.get("enforce_dpp"))
        if (is_gp and not problem.is_dgp()) or (
            is_strict and not problem.is_dpp("dgp" if is_gp else "dcp")
        ):
            raise_rule_error(problem, gp=is_gp, enforce_dpp=is_strict)
        return SolvingChain(reductions=[*([Dgp2Dcp()] if is_gp else []), type(solver)()])

    cp.Problem._construct_chain = construct_chain
    SOLVER_MAP_CONIC[name] = solver
    setattr(cp, name, name)
    _take_sparse(Hstack, sp.hstack)
    _take_sparse(Vstack, sp.vstack)


def _take_sparse(kind: Any, stack: Callable[..., Any]) -> None:
    """CVXPY cannot evaluate a stack that holds a sparse matrix, as it must for `problem.value`."""
    numeric = kind.numeric

    @wraps(numeric)
    def sparse_numeric(node: Any, values: list[Any]) -> Any:
        if not any(map(sp.issparse, values)):
            return numeric(node, values)
        if node.ndim != 2:
            return numeric(node, [one.toarray() if sp.issparse(one) else one for one in values])
        blocks = [one if np.ndim(one) == 2 else one.reshape(1, -1) for one in values]
        return stack([sp.csc_array(one) for one in blocks], format="csc")

    kind.numeric = sparse_numeric


def raise_rule_error(problem: cp.Problem, **options: Any) -> None:
    """Let CVXPY word the error for a problem that breaks its rules."""
    _construct_chain(problem, solver=cp.CLARABEL, **options)


def reserve_ids(problem: cp.Problem) -> None:
    """Make ids distinct. They restart in each process, and a copy of a constraint keeps its id."""
    owners = [*problem.variables(), *problem.parameters(), *problem.constraints]
    taken = max((owner.id for owner in owners), default=0)
    if ID_COUNTER.count <= taken:
        ID_COUNTER.count = taken + 1
    first: dict[int, cp.Constraint] = {}
    for constraint in problem.constraints:
        if first.setdefault(constraint.id, constraint) is not constraint:
            constraint.id = get_id()


def record_definiteness(constant: cp.Constant, sign: float, is_definite: bool) -> None:
    """Spare CVXPY its tests of the eigenvalues, for a matrix whose diagonal has that sign."""
    own, other = ("_psd_test", "_nsd_test") if sign > 0 else ("_nsd_test", "_psd_test")
    setattr(constant, other, False)
    if is_definite:
        setattr(constant, own, True)


def store(
    problem: cp.Problem, solution: Solution, stats: SolverStats | None, compile_time: float | None
) -> None:
    """Leave on `problem` what a solve of a copy left on the copy."""
    problem.unpack(solution)
    problem._solver_stats, problem._compilation_time = stats, compile_time


def frozen_state(parameter: cp.CallbackParam) -> dict[str, Any]:
    """The attributes of a plain `Parameter` with its id and its present value."""
    return vars(parameter) | {"_callback": None, "_value": parameter.value}


def without_complex(
    problem: cp.Problem, value_of: Callable[[cp.Parameter], Any], rewrite: Callable[[Any], Any]
) -> tuple[cp.Problem, Callable[[Solution], Solution]]:
    """The problem in real and imaginary parts, with constants for parameters, and the way back.

    First `rewrite` may replace each node, from the leaves up.
    """
    replaced = {id(one): cp.Constant(value_of(one)) for one in problem.parameters()}

    def at_values(node: Any) -> Any:
        if id(node) not in replaced:
            children = [at_values(child) for child in node.args]
            is_same = all(new is old for new, old in zip(children, node.args, strict=True))
            replaced[id(node)] = rewrite(node if is_same else node.copy(children))
        return replaced[id(node)]

    distinct = dict.fromkeys(problem.constraints)
    fixed = cp.Problem(at_values(problem.objective), [*map(at_values, distinct)])
    for constant in fixed.constants():  # CVXPY would drop a real part that is below 1e-5.
        if constant.is_imag() and abs(constant.value.real).max() > 0:
            constant._imag = False
    chain = Chain(reductions=[Complex2Real()])
    real, inverse = chain.apply(fixed)

    def restore(solution: Solution) -> Solution:
        if solution.status != cp.INFEASIBLE:
            return chain.invert(solution, inverse)
        zeros = {one.id: np.zeros(one.shape) for one in real.variables()}  # A ray has no values.
        ray = chain.invert(Solution(cp.OPTIMAL, 0.0, zeros, solution.dual_vars, {}), inverse)
        return Solution(solution.status, solution.opt_val, {}, ray.dual_vars, solution.attr)

    return real, restore


def split_as_product(kind: type) -> None:
    """Have an atom that is linear in each of two arguments split into real and imaginary parts."""
    COMPLEX_METHODS[kind] = COMPLEX_METHODS[cp.convolve]


def matrix_times(matrix: sp.csr_array, argument: Any, shape: tuple[int, ...]) -> Any:
    """For other solvers: the `LinOp` of a matrix times a flattened one, in the given shape."""
    constant = lin_utils.create_const(sp.csc_array(matrix), matrix.shape, sparse=True)
    column = lin_utils.reshape(argument, (matrix.shape[1], 1))
    return lin_utils.reshape(lin_utils.mul_expr(constant, column, (matrix.shape[0], 1)), shape)


def own_domain(node: cp.Expression) -> list[cp.Constraint]:
    """Where an atom is defined, leaving aside the domains of its arguments."""
    return node._domain()


def has_lowering(kind: type) -> bool:
    return kind in CANON_METHODS


def lower(node: cp.Expression, arguments: list[Any]) -> tuple[cp.Expression, list[cp.Constraint]]:
    """CVXPY's own conic form of one atom, given affine arguments."""
    return CANON_METHODS[type(node)](node, arguments, solver_context=None)


def lower_tree(node: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The same for a node whose arguments are not expressions, such as `partial_optimize`."""
    return Dcp2Cone().canonicalize_tree(node, False)


def lower_quadrature(constraint: Any) -> list[cp.Constraint]:
    """The second-order or semidefinite form of a quadrature of the relative entropy."""
    is_scalar = isinstance(constraint, cp.RelEntrConeQuad)
    try:
        from cvxpy.reductions.cone2cone import approx
    except ImportError:  # Its name in CVXPY 1.8.
        from cvxpy.reductions.cone2cone import approximations as approx
    lower = approx.RelEntrConeQuad_canon if is_scalar else approx.OpRelEntrConeQuad_canon
    first, rest = lower(constraint, None)
    return [first, *rest]


def extract(node: cp.Expression, variables: list[cp.Variable]) -> tuple[sp.csr_array, np.ndarray]:
    """The matrix and offset of an affine expression, with the columns of `variables` in turn."""
    layout = InverseData(cp.Problem(cp.Minimize(0), [variable == 0 for variable in variables]))
    tensor = CoeffExtractor(layout, "SCIPY").affine([node])
    matrix = sp.coo_array(tensor).reshape((node.size, layout.x_length + 1), order="F").tocsc()
    columns = [layout.var_offsets[variable.id] + np.arange(variable.size) for variable in variables]
    return sp.csr_array(matrix[:, np.concatenate(columns)]), matrix[:, [-1]].toarray().ravel()


def is_power(node: Any) -> bool:
    return type(node) in (Power, PowerApprox)


def exponent(node: Power) -> float:
    return float(node.p.value if node.p_used is None else node.p_used)


def sparsity_pattern(variable: cp.Variable) -> tuple[np.ndarray, ...] | None:
    return getattr(variable, "sparse_idx", None)
