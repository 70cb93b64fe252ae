"""Every change that importing PEDI makes to CVXPY and skfolio. docs/patches.md lists them.

No patch may change an expression that CVXPY builds, or the data that another solver receives.
"""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .. import cvxpy_compat as private
from .kronecker import in_factors

SKFOLIO = "skfolio.optimization.convex._base"


def install(solver: private.Solver, bilinear_atom: type) -> None:
    """Apply all patches. `bilinear_atom` is PEDI's own, and is linear in each of two arguments."""
    name = solver.name()
    cp.Problem._construct_chain = _routing_to(solver)
    cp.Problem.unpack = _reusing_objective(cp.Problem.unpack)
    private.SOLVER_MAP_CONIC[name] = solver
    setattr(cp, name, name)
    private.COMPLEX_METHODS[bilinear_atom] = private.COMPLEX_METHODS[cp.convolve]
    private.Hstack.numeric = _accepting_sparse(private.Hstack.numeric, sp.hstack)
    private.Vstack.numeric = _accepting_sparse(private.Vstack.numeric, sp.vstack)
    private.MulExpression._value_impl = property(_product_evaluator)
    # skfolio lists the solvers once, on import. In a worker, that is before PEDI is imported.
    listed = getattr(sys.modules.get(SKFOLIO), "INSTALLED_SOLVERS", None)
    if isinstance(listed, list) and name not in listed:
        listed.append(name)


def _routing_to(solver: private.Solver) -> Callable[..., Any]:
    """Wrap `_construct_chain`, so that naming `solver` hands it the whole expression tree."""
    original = cp.Problem._construct_chain
    signature = inspect.signature(original)

    @wraps(original)
    def construct_chain(problem: cp.Problem, *arguments: Any, **options: Any) -> Any:
        given = signature.bind(problem, *arguments, **options).arguments
        if given.get("solver") != solver.name():
            return original(problem, *arguments, **options)
        is_gp, needs_dpp = bool(given.get("gp")), bool(given.get("enforce_dpp"))
        if (is_gp and not problem.is_dgp()) or (
            needs_dpp and not problem.is_dpp("dgp" if is_gp else "dcp")
        ):
            private.raise_rule_error(problem, gp=is_gp, enforce_dpp=needs_dpp)
        reductions = [private.Dgp2Dcp()] if is_gp else []
        return private.SolvingChain(reductions=[*reductions, type(solver)()])

    return construct_chain


def _reusing_objective(original: Callable[..., None]) -> Callable[..., None]:
    """Wrap `unpack`, so that it does not evaluate an objective that PEDI's audit just has."""

    @wraps(original)
    def unpack(problem: cp.Problem, solution: Any) -> None:
        objective = problem._objective
        if (value := vars(solution).pop("known_objective", None)) is not None:
            problem._objective = SimpleNamespace(value=value, variables=objective.variables)
        try:
            original(problem, solution)
        finally:
            problem._objective = objective

    return unpack


def _accepting_sparse(numeric: Callable[..., Any], stack: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap the `numeric` of a stack, which fails on sparse arguments."""

    @wraps(numeric)
    def sparse_numeric(node: Any, values: list[Any]) -> Any:
        if not any(map(sp.issparse, values)):
            return numeric(node, values)
        if node.ndim != 2:
            return numeric(node, [one.toarray() if sp.issparse(one) else one for one in values])
        blocks = [one if np.ndim(one) == 2 else one.reshape(1, -1) for one in values]
        return stack([sp.csc_array(one) for one in blocks], format="csc")

    return sparse_numeric


def _product_evaluator(node: Any) -> Callable[[], Any]:
    """Return the method that evaluates a product, by its factors if it is a large `kron @ x`.

    A product of constants is left alone, since its value enters other solvers' data. This is a
    property because a wrapper would add a frame at each level of CVXPY's recursion.
    """
    factored = in_factors(node)
    if factored is not node and (node.variables() or node.parameters()):
        return factored._value_impl
    return super(private.MulExpression, node)._value_impl
