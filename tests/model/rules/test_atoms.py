"""Every atom, attribute and kind of constraint that has a symmetric-cone form."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel, clarabel, data, dense, needs_cvxpy_19
from cvxpy.transforms.partial_optimize import partial_optimize
from numpy.testing import assert_allclose

import pedi_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def complex_data(*shape):
    return data(*shape) + 1j * data(*shape, seed=1)


def definite(n):
    return data(n, n) @ data(n, n).T + np.eye(n)


def skew(n):
    return data(n, n) - data(n, n).T


def case(shape, function, new=False):
    return pytest.param(shape, function, marks=[needs_cvxpy_19] if new else [])


def cases(table):
    return pytest.mark.parametrize(("shape", "function"), table.values(), ids=table)


V, M, S, T = (6,), (3, 4), (4, 4), (2, 3, 4)

AFFINE = {
    "reversed slice": case(M, lambda x: x[::-1, 3:0:-2]),
    "new axis": case(V, lambda x: x[None, :]),
    "ellipsis": case(T, lambda x: x[..., 1], new=True),
    "repeated index": case(V, lambda x: x[[0, 0, 5, -1]]),
    "index pairs": case(M, lambda x: x[[0, 2], [1, 3]]),
    "index grid": case(M, lambda x: x[np.ix_([2, 0], [1, 3, 0])]),
    "mask": case(M, lambda x: x[data(*M) > 0]),
    "row-major reshape": case(T, lambda x: cp.reshape(x, (4, -1), order="C")),
    "transpose": case(T, lambda x: cp.transpose(x, (1, 2, 0))),
    "moveaxis": case(T, lambda x: cp.moveaxis(x, [0], [2])),
    "swapaxes": case(T, lambda x: cp.swapaxes(x, 0, 1)),
    "squeeze": case((3, 1, 2), cp.squeeze),
    "stack": case(M, lambda x: cp.stack([x, data(*M), -x], axis=1)),
    "hstack of scalars": case(V, lambda x: cp.hstack([x[0], 2.0, x[2:]])),
    "vstack": case(M, lambda x: cp.vstack([x, x[0], data(4)])),
    "bmat": case(S, lambda x: cp.bmat([[x, np.eye(4)], [x.T, x]])),
    "concatenate": case(T, lambda x: cp.concatenate([x, 2 * x], axis=2)),
    "concatenate flat": case(M, lambda x: cp.concatenate([x, x.T], axis=None)),
    "broadcast sum": case(M, lambda x: x + x[0] - x[:, :1] + x[1, 1] + data(2, 1, 4)),
    "broadcast product": case((3, 1), lambda x: cp.multiply(data(2, 1, 4), x)),
    "broadcast_to": case((3, 1), lambda x: cp.broadcast_to(x, T)),
    "sparse product": case(S, lambda x: cp.multiply(sp.eye_array(4, k=1), x)),
    "quotient": case(M, lambda x: x / (1 + data(*M) ** 2) / 3),
    "matrices on both sides": case(M, lambda x: data(2, 3) @ x @ data(4, 5)),
    "vectors on both sides": case(M, lambda x: data(3) @ x @ data(4)),
    "sparse on both sides": case(M, lambda x: sp.eye_array(2, 3) @ x @ sp.eye_array(4, k=-1)),
    "vector times matrix": case(V, lambda x: x @ data(6, 2)),
    "batch on the left": case(T, lambda x: data(2, 5, 3) @ x),
    "batch on the right": case(T, lambda x: x @ data(4, 2)),
    "outer": case(V, lambda x: cp.outer(x, data(3))),
    "vdot": case(M, lambda x: cp.vdot(data(*M), x)),
    "kron": case(M, lambda x: cp.kron(data(2, 2), x) + cp.kron(x, data(2, 2))),
    "convolve": case(V, lambda x: cp.convolve(data(3), x)),
    "einsum": case(T, lambda x: cp.einsum("ijk,kl->jil", x, data(4, 2))),
    "sum over two axes": case(T, lambda x: cp.sum(x, axis=(2, 0), keepdims=True)),
    "sum over the last axis": case(T, lambda x: cp.sum(x, axis=-1)),
    "mean": case(M, lambda x: cp.mean(x, axis=0)),
    "diff": case(T, lambda x: cp.diff(x, 2, axis=2)),
    "trace": case(S, lambda x: cp.trace(x) + cp.trace(data(*S) @ x)),
    "diagonal": case(S, lambda x: cp.diag(x, -1)),
    "diagonal matrix": case(V, lambda x: cp.diag(x, 2)),
    "upper_tri": case(S, lambda x: cp.vec(cp.upper_tri(x), order="F")),
    "vec_to_upper_tri": case(V, cp.vec_to_upper_tri),
    "partial_trace": case(S, lambda x: cp.partial_trace(x, (2, 2), 1)),
    "partial_transpose": case(S, lambda x: cp.partial_transpose(x, (2, 2), 0)),
    "real and conj": case(M, lambda x: cp.real(cp.conj(x)) + cp.imag(x)),
    "wrap": case(S, lambda x: cp.symmetric_wrap(x + x.T)),
    "constant subtree": case(V, lambda x: cp.exp(cp.norm(data(3))) * x + cp.abs(data(6))),
    "cancelling": case(V, lambda x: x - x + 0 * x + x[0]),
}


@cases(AFFINE)
def test_matrix_of_affine_atom(shape, function):
    x = cp.Variable(shape)
    expression = function(x)
    form = pedi_model.canonicalize(cp.Problem(cp.Minimize(cp.norm1(expression - 1))))
    x.value = data(*shape, seed=2)
    weights = np.arange(1, expression.size + 1).reshape(expression.shape)
    weighted = cp.sum(cp.multiply(weights, expression))
    linear = pedi_model.canonicalize(cp.Problem(cp.Minimize(weighted)))
    assert form.size == x.size
    assert form.objective(x.value.ravel("F")) == pytest.approx(cp.norm1(expression - 1).value)
    assert linear.objective(x.value.ravel("F")) == pytest.approx(weighted.value)


DIRECT = {
    "abs": case(T, cp.abs),
    "pos": case(M, lambda x: cp.pos(x - 0.2)),
    "neg": case(M, cp.neg),
    "scalene": case(V, lambda x: cp.scalene(x, 2, 0.5)),
    "maximum of two": case(M, lambda x: cp.maximum(x, -2 * x[0])),
    "maximum of three": case(M, lambda x: cp.maximum(x, -x[:, :1], 0.3)),
    "minimum": case(V, lambda x: -cp.minimum(x, 0.1, 1 - x)),
    "max": case(T, cp.max),
    "max over an axis": case(T, lambda x: cp.max(x, axis=1)),
    "max over two axes": case(T, lambda x: cp.max(x, axis=(0, 2), keepdims=True)),
    "max of abs": case(M, lambda x: cp.max(cp.abs(x), axis=0)),
    "min": case(M, lambda x: -cp.min(x, axis=1, keepdims=True)),
    "ptp": case(M, lambda x: cp.ptp(x, axis=0)),
    "norm1": case(M, cp.norm1),
    "norm1 of rows": case(M, lambda x: cp.norm1(x, axis=1)),
    "norm1 keeping dimensions": case(M, lambda x: cp.norm1(x, axis=1, keepdims=True), new=True),
    "norm_inf": case(V, cp.norm_inf),
    "norm_inf of columns": case(M, lambda x: cp.norm(x, "inf", axis=0)),
    "norm": case(V, cp.norm),
    "norm of a scalar": case(V, lambda x: cp.norm(x[0]) + cp.pnorm(x[1], 2)),
    "norm of rows": case(M, lambda x: cp.norm(x, 2, axis=1, keepdims=True)),
    "norm of columns": case(M, lambda x: cp.norm(x, 2, axis=0)),
    "norm of a single row": case((1, 4), lambda x: cp.norm(x, 2, axis=0)),
    "norm of norms": case(M, lambda x: cp.norm(cp.norm(x, 2, axis=0))),
    "norm of a stack": case(
        V, lambda x: cp.norm(cp.hstack([cp.norm(x[:4]), 2 * cp.abs(x[3:]), 1]))
    ),
    "deadband": case(M, lambda x: cp.pos(cp.abs(x) - 0.2)),
    "max of weighted abs": case(
        V, lambda x: cp.max(cp.multiply(np.arange(6), cp.abs(x)) + x[::-1])
    ),
    "min of a stack": case(
        V, lambda x: -cp.min(cp.hstack([cp.min(x), 1 - cp.norm_inf(x), x[0] / 2]))
    ),
    "Frobenius norm": case(M, lambda x: cp.norm(x, "fro")),
    "mixed_norm 2 1": case(M, lambda x: cp.mixed_norm(x, 2, 1)),
    "mixed_norm inf 1": case(M, lambda x: cp.mixed_norm(x, "inf", 1)),
    "mixed_norm 1 1": case(M, lambda x: cp.mixed_norm(x, 1, 1)),
    "std": case(M, cp.std),
    "var": case(V, cp.var),
    "tv of a signal": case(V, cp.tv),
    "tv of channels": case(T, lambda x: cp.tv(x[0], x[1])),
    "huber": case(M, lambda x: cp.huber(x, 0.4)),
    "huber at zero": case(V, lambda x: cp.huber(x, 0) + cp.abs(x)),
    "sum_largest": case(M, lambda x: cp.sum_largest(x, 3)),
    "sum_largest of a fraction": case(V, lambda x: cp.sum_largest(x, 2.5)),
    "sum_largest of less than one": case(V, lambda x: cp.sum_largest(x, 0.5)),
    "sum_largest of all": case(V, lambda x: cp.sum_largest(cp.abs(x), 6)),
    "sum_largest of abs": case(V, lambda x: cp.sum_largest(cp.abs(x), 2)),
    "sum_largest of rows": case(M, lambda x: cp.sum_largest(x, 2, axis=1), new=True),
    "sum_smallest": case(V, lambda x: -cp.sum_smallest(x, 2)),
    "cvar": case(V, lambda x: cp.cvar(x, 0.6)),
    "square": case(T, cp.square),
    "square of pos": case(V, lambda x: cp.square(cp.pos(1 - x))),
    "squares of neg": case(M, lambda x: cp.sum_squares(cp.neg(x))),
    "square of abs": case(V, lambda x: cp.abs(x) ** 2),
    "squared norms of rows": case(M, lambda x: cp.norm(x, 2, axis=1) ** 2),
    "sum_squares over an axis": case(M, lambda x: cp.sum_squares(x, axis=0)),
    "first power": case(V, lambda x: cp.power(cp.abs(x), 1)),
    "quad_over_lin": case(V, lambda x: cp.quad_over_lin(x, 3)),
    "quad_form": case(V, lambda x: cp.quad_form(x - 1, definite(6))),
    "quad_form of a column": case((6, 1), lambda x: cp.quad_form(x, definite(6))),
    "sparse quad_form": case(V, lambda x: cp.quad_form(x[::-1], sp.csc_array(definite(6)))),
    "singular quad_form": case(V, lambda x: cp.quad_form(x - 1, np.ones((6, 6)))),
    "concave quad_form": case(V, lambda x: -cp.quad_form(x, -definite(6))),
    "x @ P @ x": case(V, lambda x: x @ definite(6) @ x),
    "normNuc": case(M, cp.normNuc),
    "sigma_max": case(M, cp.sigma_max),
    "lambda_max": case(S, lambda x: cp.lambda_max(x + x.T)),
    "lambda_min": case(S, lambda x: -cp.lambda_min(x + x.T)),
}

LOWERED = {
    "cumsum": case(M, lambda x: cp.abs(cp.cumsum(x, axis=1))),
    "cumsum of abs": case(V, lambda x: cp.cumsum(cp.abs(x))),
    "cummax": case(M, lambda x: cp.cummax(x, axis=0)),
    "3-norm": case(V, lambda x: cp.pnorm(x, 3)),
    "concave p-norm": case(V, lambda x: -cp.pnorm(x + 1, 0.5) / 10),
    "fourth power": case(M, lambda x: x**4),
    "power 1.5": case(V, lambda x: cp.abs(x) ** 1.5),
    "power zero": case(V, lambda x: x**0 + cp.abs(x)),
    "sqrt": case(M, lambda x: -cp.sqrt(x + 1)),
    "inv_pos": case(V, cp.inv_pos),
    "inv_prod": case(V, lambda x: cp.inv_prod(x[:3])),
    "geo_mean": case(V, lambda x: -cp.geo_mean(x + 2, [1, 2, 1, 3, 1, 1])),
    "harmonic_mean": case(V, lambda x: -cp.harmonic_mean(x + 2)),
    "quad_over_lin of a variable": case(V, lambda x: cp.quad_over_lin(x[1:], x[0] + 3)),
    "matrix_frac": case(S, lambda x: cp.matrix_frac(data(4), x + x.T + definite(4))),
    "matrix_frac of a constant": case(V, lambda x: cp.matrix_frac(x, definite(6))),
    "tr_inv": case(S, lambda x: cp.tr_inv(x + x.T + definite(4))),
    "dotsort": case(V, lambda x: cp.dotsort(x, [3, 1, 2])),
    "lambda_sum_largest": case(S, lambda x: cp.lambda_sum_largest(x + x.T, 2)),
    "lambda_sum_smallest": case(S, lambda x: -cp.lambda_sum_smallest(x + x.T, 2)),
    "lambda_max of any matrix": case(S, cp.lambda_max),
    "matrix 1-norm": case(M, lambda x: cp.norm(x, 1)),
    "matrix inf-norm": case(M, lambda x: cp.norm(x, "inf")),
    "mixed_norm 1 2": case(M, lambda x: cp.mixed_norm(x, 1, 2)),
    "norm of pos": case(V, lambda x: cp.norm(cp.pos(x))),
    "pos of a norm": case(M, lambda x: cp.pos(cp.norm(x, 2, axis=0) - 1)),
    "max of norms": case(M, lambda x: cp.max(cp.norm(x, 2, axis=1))),
    "huber of a norm": case(M, lambda x: cp.huber(cp.norm(x, 2, axis=0), 0.5)),
    "square of a 1-norm": case(V, lambda x: cp.norm1(x) ** 2),
    "square of a minimum": case(V, lambda x: cp.square(cp.minimum(x, 0))),
    "abs of a minimum": case(V, lambda x: cp.abs(cp.minimum(x, 0))),
    "kron of abs": case(M, lambda x: cp.kron(np.ones((2, 1)), cp.abs(x))),
    "shared subtree": case(V, lambda x: (size := cp.norm(x)) + cp.maximum(size, 1)),
}


def distance(x):
    return cp.sum_squares(cp.vec(x - data(*x.shape, seed=3), order="F"))


def penalised(x, penalty):
    weights = np.arange(penalty.size).reshape(penalty.shape) % 3 + 0.5
    return cp.Problem(cp.Minimize(distance(x) + cp.sum(cp.multiply(weights, penalty))))


@cases(DIRECT)
def test_direct_rule_adds_no_unknown_and_suits_both_algorithms(shape, function):
    x = cp.Variable(shape)
    problem = penalised(x, function(x))
    form = pedi_model.canonicalize(problem)
    assert (form.size, form.has_constraints) == (x.size, False)
    assert form.gamma >= 2 - 1e-9
    for algorithm in ("recentred", "newton"):
        assert_matches_clarabel(problem, algorithm=algorithm, warm_start=False)


@cases(LOWERED)
def test_lowered_atom_in_the_objective(shape, function):
    x = cp.Variable(shape)
    assert_matches_clarabel(penalised(x, function(x)))


@cases(DIRECT | LOWERED)
def test_bound_on_atom(shape, function):
    x = cp.Variable(shape)
    atom = function(x)
    inside = 0.1 + 0.1 * np.abs(data(*shape))
    x.value = (inside + inside.T) / 2 if shape == S else inside
    assert_matches_clarabel(
        cp.Problem(cp.Minimize(distance(x)), [2 * atom <= 2 * atom.value + 0.1])
    )


@cases(DIRECT | LOWERED)
def test_atom_under_an_epigraph_variable_in_a_maximisation(shape, function):
    x = cp.Variable(shape)
    atom = function(x)
    t = cp.Variable(atom.shape)
    assert_matches_clarabel(cp.Problem(cp.Maximize(cp.sum(t) - distance(x)), [-atom >= 2 * t - 1]))


ATTRIBUTES = {
    "nonneg": {"nonneg": True},
    "nonpos": {"nonpos": True},
    "pos": {"pos": True},
    "neg": {"neg": True},
    "scalar bounds": {"bounds": [-0.3, 0.2]},
    "one bound": {"bounds": [None, 0.1]},
    "array bounds": {"bounds": [np.where(data(*S) > 0, -np.inf, -0.1), np.abs(data(*S))]},
    "equal bounds": {"bounds": [0.5, 0.5]},
    "symmetric": {"symmetric": True},
    "PSD": {"PSD": True},
    "NSD": {"NSD": True},
    "diag": {"diag": True},
    "sparsity": {"sparsity": ([3, 0, 1, 0], [0, 2, 1, 0])},
    "complex": {"complex": True},
    "imag": {"imag": True},
    "hermitian": {"hermitian": True},
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("attributes", ATTRIBUTES.values(), ids=ATTRIBUTES)
def test_variable_attribute(attributes):
    x = cp.Variable(S, **attributes)
    z = complex_data(*S) if x.is_complex() else data(*S)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z) + 0.3 * cp.sum(cp.abs(x))))
    problem.solve(solver="CLARABEL")
    expected = x.value
    assert_matches_clarabel(problem)
    assert sp.issparse(x.value) == sp.issparse(expected)
    assert_allclose(dense(x.value), dense(expected), atol=1e-3)


CONSTRAINTS = {
    "Zero": case(M, lambda x: [cp.Zero(x[0] - x[1] - 1)]),
    "NonNeg": case(M, lambda x: [cp.NonNeg(x[0] - x[1] - 1), cp.NonNeg(1 - cp.norm(x[2]))]),
    "NonPos": case(M, lambda x: [cp.NonPos(x - 0.1), cp.NonPos(cp.norm1(x[2]) - 1)]),
    "broadcast": case(T, lambda x: [x <= data(3, 1), cp.sum(x, axis=0) == -3]),
    "one norm under many bounds": case(V, lambda x: [cp.norm(x) <= np.array([2.0, 1.0, 3.0])]),
    "part of the norms": case(M, lambda x: [cp.norm(x, 2, axis=0)[[3, 1]] <= 0.5]),
    "norm under a concave bound": case(V, lambda x: [cp.norm(x[1:]) <= cp.sqrt(x[0])]),
    "cones of columns": case(M, lambda x: [cp.SOC(x[0], x[1:])]),
    "cones of rows": case(M, lambda x: [cp.SOC(x[:, 0] + 0.1, x[:, 1:], axis=1)]),
    "one cone of a row": case((1, 4), lambda x: [cp.SOC(x[:, 0], x[:, 1:], axis=1)]),
    "cone of a vector": case(V, lambda x: [cp.SOC(x[0], x[1:] + 1)]),
    "cone of a constant": case(V, lambda x: [cp.SOC(x[0], cp.Constant(data(3)))]),
    "semidefinite part": case(S, lambda x: [x >> definite(4) / 9, cp.trace(x) <= 5]),
    "semidefinite of order one": case((1, 1), lambda x: [x >> 2]),
    "two semidefinite": case(S, lambda x: [x << np.eye(4), x >> 0]),
    "batched semidefinite": case((2, 3, 3), lambda x: [x >> 0], new=True),
    "constants": case(V, lambda x: [cp.Constant(1) >= 0, cp.Constant(data(2)) == data(2), x >= 0]),
    "false constant": case(V, lambda x: [cp.Constant(1) <= 0]),
    "negative radius": case(V, lambda x: [cp.norm(x) <= -1]),
    "negative squared radius": case(V, lambda x: [cp.sum_squares(x) <= -1]),
    "negative 1-norm radius": case(V, lambda x: [cp.norm1(x) <= -1]),
    "crossed bounds": case(V, lambda x: [x >= 1, x[2] <= 0]),
}


@cases(CONSTRAINTS)
def test_constraint(shape, function):
    x = cp.Variable(shape)
    assert_matches_clarabel(cp.Problem(cp.Minimize(distance(x)), function(x)))


COMPLEX = {
    "modulus": case(M, lambda x: (cp.sum(cp.abs(x)), [])),
    "norms of rows": case(M, lambda x: (cp.sum(cp.norm(x, 2, axis=1)), [])),
    "norm_inf": case(V, lambda x: (cp.norm_inf(x), [])),
    "tv": case(V, lambda x: (cp.tv(x), [])),
    "normNuc": case(M, lambda x: (cp.normNuc(x), [])),
    "sigma_max": case(M, lambda x: (cp.sigma_max(x), [])),
    "lambda_max": case(S, lambda x: (cp.lambda_max(x + x.H), [])),
    "quad_form": case(V, lambda x: (cp.quad_form(x, definite(6) + 0.1j * skew(6)), [])),
    "equality": case(V, lambda x: (0, [complex_data(2, 6) @ x == 1 + 2j])),
    "parts": case(V, lambda x: (0, [cp.real(x) >= 0, cp.imag(cp.sum(x)) == 1])),
    "bounded moduli": case(M, lambda x: (0, [cp.abs(x) <= 0.7])),
    "ball": case(V, lambda x: (0, [cp.norm(x - 1j) <= 0.5])),
    "1-norm ball": case(V, lambda x: (0, [cp.norm1(x) <= 2])),
    "infeasible": case(V, lambda x: (0, [cp.abs(x) <= 1, x[0] == 2j])),
}


@cases(COMPLEX)
def test_complex_variable(shape, function):
    x = cp.Variable(shape, complex=True)
    penalty, constraints = function(x)
    fit = cp.sum_squares(x - complex_data(*shape))
    assert_matches_clarabel(cp.Problem(cp.Maximize(-fit - penalty), constraints))


def test_complex_moduli_have_a_direct_rule():
    x = cp.Variable(M, complex=True)
    cost = cp.sum_squares(x - complex_data(*M)) + cp.norm1(x) + cp.sum(cp.norm(x, 2, axis=0))
    form = pedi_model.canonicalize(cp.Problem(cp.Minimize(cost)))
    assert (form.size, form.gamma, form.has_constraints) == (2 * x.size, 2, False)


def test_real_variable_with_complex_data():
    x = cp.Variable(V)
    cost = cp.sum_squares(complex_data(8, 6) @ x - complex_data(8)) + cp.norm1(x)
    assert_matches_clarabel(cp.Problem(cp.Minimize(cost), [cp.real(complex_data(6) @ x) >= 1]))


def test_hermitian_semidefinite_program_finds_the_least_eigenvalue():
    H = complex_data(*S) + complex_data(*S).conj().T
    x = cp.Variable(S, hermitian=True)
    constraints = [x >> 0, cp.trace(x) == 1]
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(H @ x))), constraints)
    assert_matches_clarabel(problem, duals=False)
    assert problem.value == pytest.approx(np.linalg.eigvalsh(H)[0])
    assert constraints[1].dual_value == pytest.approx(-problem.value)


def test_indicator():
    x = cp.Variable(V)
    inside = cp.transforms.indicator([x >= 0, cp.norm(x) <= 1])
    assert_matches_clarabel(cp.Problem(cp.Minimize(distance(x) + inside)))


def test_partial_optimize():
    x, u = cp.Variable(V), cp.Variable(V)
    inner = cp.Problem(cp.Minimize(cp.norm1(x - u)), [cp.norm(u) <= 0.5])
    envelope = partial_optimize(inner, [u], solver="CLARABEL")
    problem = cp.Problem(cp.Minimize(distance(x) + envelope))
    joint = clarabel(cp.Problem(cp.Minimize(distance(x) + cp.norm1(x - u)), inner.constraints))
    assert problem.solve(solver="PEDI") == pytest.approx(joint.value, rel=2e-6)


def test_support_function():
    x, u = cp.Variable(V), cp.Variable(V)
    support = cp.suppfunc(u, [cp.norm(u) <= 1, u >= -0.2])
    assert_matches_clarabel(cp.Problem(cp.Minimize(distance(x) + support(x))))


def test_perspective():
    x, s = cp.Variable(V), cp.Variable(nonneg=True)
    scaled = cp.perspective(cp.sum_squares(x) + 1, s)
    assert_matches_clarabel(cp.Problem(cp.Minimize(distance(x) + scaled), [s >= 0.1]))
