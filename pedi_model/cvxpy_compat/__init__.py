"""Every use of CVXPY's private API, tested on CVXPY 1.8 and 1.9.

This module reads that API, and `patches` changes it.
"""

from collections.abc import Callable, Iterable, Iterator
from operator import is_not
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
    from cvxpy.settings import EIGVAL_TOL, SOLUTION_PRESENT, SOLVERS
    from cvxpy.utilities.canonical import Canonical
    from cvxpy.utilities.coeff_extractor import CoeffExtractor
    from cvxpy.utilities.scopes import dpp_scope_active

    _construct_chain = cp.Problem._construct_chain
except (ImportError, AttributeError) as error:
    raise ImportError(
        f"PEDI relies on parts of CVXPY that version {cp.__version__} does not have ({error}). "
        'Upgrade PEDI, or install a known version: pip install "cvxpy>=1.8.2,<1.10".'
    ) from error

PowCone3DApprox = getattr(power, "PowCone3DApprox", cp.PowCone3D)  # New in CVXPY 1.9.
Huber = type(cp.huber(0.0))  # After CVXPY 1.9, `cp.huber` is a function.
ROTATED_CONES = (cp.RSOC,) if hasattr(cp, "RSOC") else ()  # New after CVXPY 1.9.

__all__ = [
    "COMPLEX_METHODS", "EIGVAL_TOL", "SOLUTION_PRESENT", "SOLVERS", "SOLVER_MAP_CONIC",
    "AddExpression", "AffAtom", "Atom", "Concatenate", "Dgp2Dcp", "DivExpression", "Equality",
    "Hstack", "Inequality", "Leaf", "MulExpression", "NegExpression", "Pnorm", "PnormApprox",
    "PowCone3DApprox", "Power", "PowerApprox", "Promote", "QuadForm", "Solution", "Solver",
    "SolverStats", "SolvingChain", "Sum", "SuppFuncAtom", "Trace", "Vstack", "Wrap", "diag_mat",
    "diag_vec", "dpp_scope_active", "index", "special_index",
]  # fmt: skip


def raise_rule_error(problem: cp.Problem, **options: Any) -> None:
    """Let CVXPY word the error for a problem that breaks its rules."""
    _construct_chain(problem, solver=cp.CLARABEL, **options)


def reserve_ids(problem: cp.Problem) -> None:
    """Make ids distinct: they restart in each process, and a copied constraint keeps its id."""
    record_leaves(problem)
    owners = [*problem.variables(), *problem.parameters(), *problem.constraints]
    taken = max((owner.id for owner in owners), default=0)
    if ID_COUNTER.count <= taken:
        ID_COUNTER.count = taken + 1
    first: dict[int, cp.Constraint] = {}
    for constraint in problem.constraints:
        if first.setdefault(constraint.id, constraint) is not constraint:
            constraint.id = get_id()


def record_definiteness(constant: cp.Constant, sign: float, is_definite: bool) -> None:
    """Fill in CVXPY's cached eigenvalue tests, for a matrix whose diagonal has that sign."""
    own, other = ("_psd_test", "_nsd_test") if sign > 0 else ("_nsd_test", "_psd_test")
    setattr(constant, other, False)
    if is_definite:
        setattr(constant, own, True)


def store(
    problem: cp.Problem, solution: Solution, stats: SolverStats | None, compile_time: float | None
) -> None:
    """Write the results of solving a copy of `problem` to `problem` itself."""
    problem.unpack(solution)
    problem._solver_stats, problem._compilation_time = stats, compile_time


def frozen_state(parameter: cp.CallbackParam) -> dict[str, Any]:
    """The attributes of a plain `Parameter` with its id and its present value."""
    return vars(parameter) | {"_callback": None, "_value": parameter.value}


def leaves_up(
    roots: Iterable[Any], is_leaf: Callable[[Any], Any] = lambda _: False
) -> Iterator[Any]:
    """Each node once, after its arguments."""
    seen = set()
    stack = [(root, False) for root in roots]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            yield node
        elif id(node) not in seen and not isinstance(node, cp.Problem):
            seen.add(id(node))
            stack.append((node, True))
            if not is_leaf(node):
                stack += [(child, False) for child in node.args]


def nodes_of(problem: cp.Problem) -> Iterator[Any]:
    return leaves_up([problem.objective, *problem.constraints])


def leaves_of(roots: list[Any], kind: str) -> list[Any]:
    """The "variables" or "parameters" as CVXPY lists them, but visiting a shared node only once."""
    seen, found, stack, plain = set(), [], roots[::-1], getattr(Canonical, kind)
    while stack:
        if id(node := stack.pop()) in seen:
            continue
        seen.add(id(node))
        if getattr(type(node), kind) is plain:
            stack += node.args[::-1]
        elif is_power(node) or type(node) is Huber:
            stack += [node.p if is_power(node) else node.M, *node.args]
        else:
            found += getattr(node, kind)()
    return list({id(leaf): leaf for leaf in found}.values())


def record_leaves(problem: cp.Problem) -> None:
    """Fill in CVXPY's cached `variables()` and `parameters()`."""
    for kind in ("variables", "parameters"):
        if not (cache := problem.__dict__.setdefault(f"{kind}__cache__", {})):
            cache[()] = leaves_of([problem.objective, *problem.constraints], kind)


def rewritten(problem: cp.Problem, rewrite: Callable[[Any], Any]) -> cp.Problem:
    """Copy the problem, with `rewrite` applied to each node after its arguments.

    Subtrees that do not change are shared with the original, and constraints keep their ids.
    """
    reserve_ids(problem)
    new: dict[int, Any] = {}
    for node in nodes_of(problem):
        copied, children = node, [new.get(id(child), child) for child in node.args]
        if any(map(is_not, children, node.args)):
            copied = node.copy(children)
            if label := getattr(node, "label", None):  # Messages name a node by its label.
                copied.label = label
        new[id(node)] = rewrite(copied)
    constraints = [new[id(one)] for one in dict.fromkeys(problem.constraints)]
    return cp.Problem(new[id(problem.objective)], constraints)


def _keeping_real_part(node: Any) -> Any:
    """CVXPY takes a constant for imaginary if its real part is below 1e-5. Undo that, on a copy."""
    if type(node) is cp.Constant and node.is_imag() and abs(node.value.real).max() > 0:
        node = cp.Constant(node.value)
        node._compute_attr()  # Else a later question about its sign would reset the flag.
        node._imag = False
    return node


def without_complex(
    problem: cp.Problem, value_of: Callable[[cp.Parameter], Any], rewrite: Callable[[Any], Any]
) -> tuple[cp.Problem, Callable[[Solution], Solution]]:
    """Split the problem into real and imaginary parts, and return it with the inverse map.

    Parameters first become constants, and `rewrite` may replace each node.
    """

    def at_values(node: Any) -> Any:
        return cp.Constant(value_of(node)) if isinstance(node, cp.Parameter) else rewrite(node)

    fixed = rewritten(rewritten(problem, at_values), _keeping_real_part)
    chain = Chain(reductions=[Complex2Real()])
    real, inverse = chain.apply(fixed)
    dilated = [c for c in fixed.constraints if isinstance(c, cp.PSD) and c.args[0].is_complex()]

    def restore(solution: Solution) -> Solution:
        for one in dilated:  # CVXPY reads two blocks of [[A, -B], [B, A]], so all four must agree.
            if np.ndim(Y := solution.dual_vars.get(one.id)) == 2:
                J = np.kron([[0, -1], [1, 0]], np.eye(len(Y) // 2))
                solution.dual_vars[one.id] = (Y + J @ Y @ J.T) / 2
        if solution.status != cp.INFEASIBLE:
            return chain.invert(solution, inverse)
        zeros = {one.id: np.zeros(one.shape) for one in real.variables()}  # A ray has no values.
        ray = chain.invert(Solution(cp.OPTIMAL, 0.0, zeros, solution.dual_vars, {}), inverse)
        return Solution(solution.status, solution.opt_val, {}, ray.dual_vars, solution.attr)

    return real, restore


def matrix_times(matrix: sp.csr_array, argument: Any, shape: tuple[int, ...]) -> Any:
    """The `LinOp` of `matrix @ vec(argument)` in the given shape, which other solvers need."""
    constant = lin_utils.create_const(sp.csc_array(matrix), matrix.shape, sparse=True)
    column = lin_utils.reshape(argument, (matrix.shape[1], 1))
    return lin_utils.reshape(lin_utils.mul_expr(constant, column, (matrix.shape[0], 1)), shape)


def own_domain(node: cp.Expression) -> list[cp.Constraint]:
    """The domain of an atom, without the domains of its arguments."""
    return node._domain()


def has_lowering(kind: type) -> bool:
    return kind in CANON_METHODS


def lower(node: cp.Expression, arguments: list[Any]) -> tuple[cp.Expression, list[cp.Constraint]]:
    """CVXPY's own conic form of one atom, given affine arguments."""
    return CANON_METHODS[type(node)](node, arguments, solver_context=None)


def lower_tree(node: Any, perspective: Callable[[Any], Any]) -> tuple[Any, list[cp.Constraint]]:
    """CVXPY's conic form of a whole subtree, with `perspective` as the rule for that atom."""
    reduction = Dcp2Cone()
    own = {cp.perspective: lambda atom, *_, **__: perspective(atom)}
    reduction.cone_canon_methods = {**CANON_METHODS, **own}
    return reduction.canonicalize_tree(node, False)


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
