"""Awkward data must give the same answer, and bad data a clear refusal."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel, clarabel, data, needs_cvxpy_19, solved
from numpy.testing import assert_allclose, assert_array_equal

import pedi_model  # noqa: F401

Z, A = data(6, 7), data(9, 6)

MODELS = {  # Each is homogeneous in x, the data z and the unit u.
    "tv": lambda x, z, u: (cp.sum_squares(x - z) + 0.5 * u * cp.tv(x), []),
    "huber": lambda x, z, u: (cp.sum(cp.huber(x - z, u)) + cp.sum_squares(cp.diff(x)), []),
    "noise ball": lambda x, z, u: (cp.tv(x) + cp.norm(x - z, "fro"), [cp.norm(x - z, "fro") <= u]),
    "monotone": lambda x, z, u: (cp.sum_squares(x - z), [cp.diff(x) >= 0, cp.abs(x - z) <= 3 * u]),
    "slope limit": lambda x, z, u: (cp.sum_squares(x - z), [cp.abs(cp.diff(x)) <= 0.1 * u]),
    "spaced out": lambda x, z, u: (cp.sum_squares(x - z) + u * cp.norm1(x - z), [cp.diff(x) >= u]),
    "fourth power": lambda x, z, u: (cp.sum(cp.power(x - z, 4)) + u**3 * cp.tv(x), []),
}


def answer(name, unit=1.0, offset=0.0, factor=1.0, constant=0.0, solve=solved):
    x = cp.Variable(Z.shape)
    cost, rules = MODELS[name](x, unit * Z + offset, unit)
    solve(cp.Problem(cp.Minimize(factor * cost + constant), rules))
    return (x.value - offset) / unit


CHANGES = [
    *({"unit": unit} for unit in (1e-9, 1e-4, 1e4, 1e9)),
    *({"factor": factor} for factor in (1e-9, 1e9)),
    {"unit": 1e-9, "factor": 1e9},
    {"offset": 1e6},
    {"constant": 1e9},
]


@pytest.mark.parametrize("change", CHANGES, ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_units_offsets_and_constants_change_nothing(name, change):
    assert_allclose(answer(name, **change), answer(name, solve=clarabel), atol=3e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1e9])
def test_complex_data_in_any_units(unit):
    x, z = cp.Variable(2, complex=True), np.array([0.6 + 4j, -0.3 + 0.1j])
    solved(cp.Problem(cp.Minimize(cp.sum_squares(x - unit * z) + unit * cp.norm1(x))))
    assert_allclose(x.value / unit, z * np.maximum(1 - 0.5 / abs(z), 0), atol=1e-6)


@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (np.inf, "inf")])
def test_bad_number_in_complex_data_is_refused(bad, word):
    cost = cp.norm(cp.Variable(2, complex=True, name="x") - np.array([1j, bad]))
    with pytest.raises(ValueError, match=f"{word} in the term `x - "):
        cp.Problem(cp.Minimize(cost)).solve(solver="PEDI")


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_duplicates(array):
    half = sp.coo_array(array / 2)
    return sp.coo_array((np.tile(half.data, 2), np.tile(half.coords, 2)), shape=array.shape)


FORMATS = {
    **{kind: lambda a, kind=kind: a.astype(kind) for kind in ("f2", "f4", "i1", "i8", ">f8")},
    "Fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[::-1].copy()[::-1, ::2],
    "read-only": read_only,
    "duplicates": with_duplicates,
    **{
        f"{name}_{kind}": getattr(sp, f"{name}_{kind}")
        for name in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
        for kind in ("array", "matrix")
    },
}


@pytest.mark.parametrize("convert", FORMATS.values(), ids=FORMATS)
def test_array_formats_give_one_answer_and_stay_as_they_were(convert):
    def solve(B, C):
        X = cp.Variable((6, 6))
        cost = cp.sum_squares(B @ X - C) + cp.norm1(X @ B.T) + cp.sum(cp.multiply(C, B @ X))
        solved(cp.Problem(cp.Minimize(cost)))
        return X.value

    plain = np.round(2 * A), np.round(3 * data(9, 6, seed=1))
    given = [convert(array) for array in plain]
    assert_allclose(solve(*given), solve(*plain), atol=1e-9)
    for array, original in zip(given, plain, strict=True):
        assert_array_equal(array.toarray() if sp.issparse(array) else array, original)


@pytest.mark.parametrize("weight", [1e3, 1e9, 1e15])
def test_huge_weight_flattens_the_signal(weight):
    x = cp.Variable(30)
    solved(cp.Problem(cp.Minimize(cp.sum_squares(x - data(30)) + weight * cp.tv(x))))
    assert_allclose(x.value, data(30).mean(), atol=1e-5)


DEGENERATE = {
    "zero data": lambda x: (cp.sum_squares(x) + cp.tv(x), [cp.norm(x) <= 1]),
    "zero matrix": lambda x: (cp.norm(0 * A @ x - 1) + cp.sum_squares(x - 1), [0 * A @ x == 0]),
    "zero weights": lambda x: (0 * cp.sum_squares(x) + np.zeros(6) @ cp.abs(x), [x == 1]),
    "no objective": lambda x: (0, [A @ x <= 1, cp.sum(x) == 0.1]),
    "duplicates": lambda x: (cp.sum_squares(x - 1), [A @ x <= 0.1, A @ x <= 0.1] * 2),
    "duplicate balls": lambda x: (cp.sum(x), [cp.norm(x) <= 1, cp.sum_squares(x) <= 1]),
    "zero radius": lambda x: (cp.sum_squares(x - 1), [cp.norm(x[:3]) <= 0, cp.norm1(x[4:]) <= 0]),
    "cancelling": lambda x: (cp.norm(x - x) + cp.sum_squares(x + x - 1), [x - x <= 1]),
}


@pytest.mark.parametrize("write", DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_model(write):
    cost, rules = write(cp.Variable(6))
    assert_matches_clarabel(cp.Problem(cp.Minimize(cost), rules))


IDLE = {
    "empty norms": lambda x: (cp.norm1(x[:0]) + cp.norm(x[:0]) + cp.sum_squares(x[:0]), []),
    "empty sum": lambda x: (cp.sum(x[:0]) + cp.sum(cp.abs(x[[]])), []),
    "empty product": lambda x: (cp.sum(cp.pos((A @ x)[:0])), []),
    "tv of a column": lambda x: (cp.tv(cp.reshape(x, (6, 1), order="F")), []),
    "bound on an empty norm": lambda x: (0, [cp.norm(x[:0]) <= 1]),
    "infinite bounds": lambda x: (0, [x <= np.inf, A @ x >= -np.inf, cp.norm(x) <= np.inf]),
    "some infinite bounds": lambda x: (0, [A[:2] @ x <= np.array([np.inf, 99])]),
    "some infinite radii": lambda x: (0, [cp.abs(x[:2]) <= np.array([np.inf, 99])]),
    "some infinite balls": lambda x: (0, [cp.square(x[:2]) <= np.array([np.inf, 99])]),
    "huge bounds": lambda x: (0, [x <= 1e30, A @ x >= -1e20]),
    "true": lambda x: (0, [True]),
}


@pytest.mark.parametrize("write", IDLE.values(), ids=IDLE)
def test_parts_that_ask_nothing(write):
    x = cp.Variable(6)
    cost, rules = write(x)
    solved(cp.Problem(cp.Minimize(cp.sum_squares(x - data(6)) + cp.norm1(x) + cost), rules))
    assert_allclose(x.value, data(6) - data(6).clip(-0.5, 0.5), atol=1e-4)


@needs_cvxpy_19
def test_empty_data_and_variables():
    x, none = cp.Variable(6), cp.Variable(0)
    cost = cp.sum_squares(x - 1) + cp.norm(A[:0] @ x) + cp.norm1(x + A.T[:, :0] @ none)
    solved(cp.Problem(cp.Minimize(cost), [A[:0] @ x <= np.zeros(0), none >= 0]))
    assert_allclose(x.value, 0.5)


def test_problem_without_variables():
    assert solved(cp.Problem(cp.Maximize(cp.Constant(3)), [cp.Constant(1) >= 0])).value == 3


@pytest.mark.parametrize("rule", [lambda x: x <= -np.inf, lambda x: cp.norm(x) <= -np.inf])
def test_hopeless_bound_is_infeasible(rule):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [rule(x)])
    problem.solve(solver="PEDI")
    assert problem.status == "infeasible"


def test_what_cannot_fit_in_memory_is_refused():
    x, huge = cp.Variable(2**20), cp.Variable((2**20, 2**20), name="huge")
    for expression, message in [(huge, "variable huge"), (x[:, None] - x[None, :], "entries")]:
        with pytest.raises(MemoryError, match=message):
            cp.Problem(cp.Minimize(cp.sum_squares(expression))).solve(solver="PEDI")


def spoilt(array, bad):
    array = np.array(array)
    array.flat[2] = bad
    return array


SPOILT = {
    r"sum_squares\(x - <6 array>\)": lambda x, bad: (cp.sum_squares(x - spoilt(A[0], bad)), []),
    r"norm1\(<9x6 array> @ x\)": lambda x, bad: (cp.norm1(spoilt(A, bad) @ x), []),
    r"norm\(<9x6 array> @ x\)": lambda x, bad: (cp.norm(sp.csr_array(spoilt(A, bad)) @ x), []),
    r"<6 array> @ x": lambda x, bad: (spoilt(A[0], bad) @ x, []),
    r"\* norm\(x\)": lambda x, bad: (
        cp.Parameter(nonneg=True, value=1) * abs(bad) * cp.norm(x),
        [],
    ),
    r"x == <6 array>": lambda x, bad: (0, [x == spoilt(A[0], bad)]),
    r"<9x6 array> @ x <= 1": lambda x, bad: (0, [spoilt(A, bad) @ x <= 1]),
    r"norm\(x - <6 array>\) <= 1": lambda x, bad: (0, [cp.norm(x - spoilt(A[0], bad)) <= 1]),
    r"power\(x - <6 array>, 4\)": lambda x, bad: (cp.sum((x - spoilt(A[0], bad)) ** 4), []),
    r"huber\(x - <6 array>\)": lambda x, bad: (0 * cp.sum(cp.huber(x - spoilt(A[0], bad))), []),
}


@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (np.inf, "inf")])
@pytest.mark.parametrize("term", SPOILT)
def test_bad_number_is_refused_by_name_and_changes_nothing(term, bad, word):
    x = cp.Variable(6, name="x", value=np.ones(6))
    cost, rules = SPOILT[term](x, bad)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + cost), rules)
    with pytest.raises(ValueError, match=f"{word} in the term `.*{term}"):
        problem.solve(solver="PEDI", callback=pytest.fail)
    assert problem.status is None
    assert_array_equal(x.value, 1)


UNSUPPORTED = {
    "`k` needs integer.*HIGHS": lambda x: [x == cp.Variable(3, integer=True, name="k")],
    "`b` needs integer.*HIGHS": lambda x: [x == cp.Variable(3, boolean=[(0,)], name="b")],
    r"`FiniteSet\(x.*integer.*HIGHS": lambda x: [cp.FiniteSet(x, [1, 2])],
}


@pytest.mark.parametrize("message", UNSUPPORTED)
def test_what_needs_another_solver_is_named(message):
    x = cp.Variable(3, name="x")
    with pytest.raises(cp.SolverError, match=message):
        cp.Problem(cp.Minimize(cp.sum_squares(x)), UNSUPPORTED[message](x)).solve(solver="PEDI")
