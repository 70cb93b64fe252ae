"""Models whose scales could mislead the certificate, the lowering or the equilibration."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_matches_clarabel, clarabel, data, solved
from scipy.optimize import linear_sum_assignment, nnls

import pedi_model  # noqa: F401
from solver_backend import Block, Cone, Form, Quadratic
from solver_backend.certificate.rays import is_descent_ray
from solver_backend.cones import SecondOrder
from tests.random_models import RandomModel


@pytest.mark.parametrize("offset", [1e6, 1.7e9])
def test_an_offset_hides_no_violation(offset):
    wanted, t = np.sort(1000 * data(50)), cp.Variable(50)
    spacing = [cp.diff(t) >= 90]
    value = clarabel(cp.Problem(cp.Minimize(cp.norm1(t - wanted)), spacing)).value
    problem = cp.Problem(cp.Minimize(cp.norm1(t - (wanted + offset))), spacing)
    solved(problem)
    assert problem.value == pytest.approx(value, rel=2e-6)
    assert np.diff(t.value).min() >= 90 - 1e-2

    problem = cp.Problem(problem.objective, [*spacing, t >= offset, t <= offset + 3000])
    problem.solve(solver="PEDI")
    assert problem.status == "infeasible"


def test_an_offset_in_the_bounds_of_a_linear_program():
    cost, x, offset = np.abs(data(12, 12)), cp.Variable((12, 12)), 1e6
    rules = [x >= offset, *(cp.sum(x, axis=axis) == 1 + 12 * offset for axis in (0, 1))]
    problem = cp.Problem(cp.Minimize(cp.vdot(cost, x - offset)), rules)
    solved(problem)
    assert problem.value == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=2e-6)


def test_one_huge_variable_hides_no_violation_in_the_others():
    x, huge = cp.Variable(2), cp.Variable()
    rules = [x[0] + x[1] >= 1, cp.norm(x[0] - 2 * x[1]) + x[0] <= 5]
    fit = cp.sum_squares(x) + cp.square(huge - 1e15)
    solved(cp.Problem(cp.Minimize(fit), rules))
    np.testing.assert_allclose(x.value, 0.5, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e4, 1e8])
@pytest.mark.parametrize(("atom", "degree"), [(cp.sqrt, 0.5), (lambda z: -cp.inv_pos(z), -1)])
def test_lowered_powers_far_from_one(atom, degree, unit):
    z, size = cp.Variable(3), unit ** (1 / degree)
    problem = cp.Problem(cp.Maximize(cp.sum(atom(z))), [cp.sum(z) <= 3 * size])
    solved(problem)
    assert abs(problem.value) == pytest.approx(3 * unit, rel=2e-6)


@pytest.mark.parametrize("bound", [1e9, 1e12])
def test_loose_bounds_change_nothing(bound):
    x = cp.Variable(10)
    fit, rules = cp.Minimize(cp.norm1(data(50, 10) @ x - data(50))), [cp.sum(x) == 1]
    value = clarabel(cp.Problem(fit, rules)).value
    problem = cp.Problem(fit, [*rules, cp.abs(x) <= bound])
    solved(problem)
    assert problem.value == pytest.approx(value, rel=2e-6)


def test_a_matrix_whose_entries_decay_to_nothing():
    t, x = np.linspace(0, 5, 100), cp.Variable(50, nonneg=True)
    A, b = np.exp(-np.outer(t, np.logspace(-1, 2, 50))), np.exp(-t) + 1e-3 * data(100)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))
    solved(problem, algorithm="newton")
    assert problem.value == pytest.approx(nnls(A, b)[1] ** 2, rel=2e-6)


def test_a_long_chain_of_dynamics():
    A, B = np.eye(8) + 0.05 * data(8, 8), data(8, 2)
    A /= np.abs(np.linalg.eigvals(A)).max()
    x, u = cp.Variable((8, 21)), cp.Variable((2, 20))
    rules = [x[:, 0] == data(8), cp.abs(u) <= 1]
    rules += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t] for t in range(20)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), rules)
    assert_matches_clarabel(problem, duals=False, algorithm="newton", max_iters=25)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_an_optimum_too_near_zero_to_certify_is_still_returned():
    D, y, x = np.diff(np.eye(400), 4, axis=0), data(8), cp.Variable(400)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.diff(x, 4))), [x[::50] == y])
    problem.solve(solver="PEDI")
    least = np.linalg.lstsq(np.delete(D, np.s_[::50], axis=1), D[:, ::50] @ y)[1][0]
    assert problem.status.startswith("optimal") and problem.value == pytest.approx(least, rel=1e-2)


def test_an_offset_is_not_taken_for_the_unit_of_a_power():
    x, z = cp.Variable(3), 1e6 + data(3)
    rules = [cp.sum(cp.abs(x - z) ** 1.5) <= 0.5, cp.sum(x - z) >= 3]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z)), rules)
    problem.solve(solver="PEDI")
    assert problem.status == "infeasible"


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [2307, 4389])
def test_a_power_with_an_optimum_of_zero_is_not_unbounded(seed):
    problem = RandomModel(seed).problem
    problem.solve(solver="PEDI")
    assert problem.status.startswith("optimal") and problem.value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("huge", [1e8, 1e11, 1e14])
def test_a_huge_coefficient_hides_no_violation_by_a_ray(huge):
    """Minimise t for t >= |huge u|, and be offered the false ray t = -1, u = 0."""
    cone = Block(np.array([[-1.0, 0.0], [0.0, huge]]), Cone(SecondOrder(2)))

    assert not is_descent_ray(Form(Quadratic(2, linear=[1.0, 0.0]), [cone]), np.array([-1.0, 0.0]))
    assert is_descent_ray(Form(Quadratic(2, linear=[-1.0, 0.0]), [cone]), np.array([1.0, 0.0]))


@pytest.mark.parametrize(("size", "may_fail"), [(1e2, False), (1e8, True), (1e10, True)])
@pytest.mark.parametrize("cone", ["power", "second-order"])
def test_large_multipliers_do_not_make_an_optimum_zero(cone, size, may_fail):
    a, b, mean = cp.Variable(3)
    inside = (
        cp.PowCone3D(a, b, mean, 0.5)
        if cone == "power"
        else cp.SOC(a + b, cp.hstack([a - b, 2 * mean]))
    )
    problem = cp.Problem(cp.Maximize(mean), [inside, a <= size, b <= 1 / size])
    claims = []
    with contextlib.suppress(cp.SolverError):
        problem.solve(solver="PEDI", max_iters=600)
        claims = [problem.value] if problem.status != "user_limit" else []
    assert problem.status == cp.OPTIMAL or may_fail
    assert claims in ([], [pytest.approx(1, rel=1e-3)])


@pytest.mark.parametrize("value", [0.3, np.e, 1e4])
def test_an_optimum_of_zero_in_a_lowered_atom(value):
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.rel_entr(x, y)), [x == value, y == value])
    assert solved(problem).value == pytest.approx(0, abs=1e-12 * value)


@pytest.mark.parametrize("side", [12, 230])
def test_a_warm_start_does_not_hold_back_an_optimum_that_has_shrunk(side):
    x, picture = cp.Variable((side, side)), data(side, side)
    z, weight = cp.Parameter(x.shape, value=picture), cp.Parameter(nonneg=True, value=0.1)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z) + weight * cp.tv(x)))
    value = solved(problem, eps=1e-6).value
    for unit, share, expected in [(0, 0.1, 0), (1, 0, 0), (1e-9, 1e-10, 1e-18 * value)]:
        z.value, weight.value = picture, 0.1
        solved(problem, eps=1e-6)
        z.value, weight.value = unit * picture, share
        solved(problem, eps=1e-6, max_iters=200)
        assert problem.value == pytest.approx(expected, rel=2e-6, abs=0)


def test_entries_at_rest_do_not_hide_a_ray():
    """The last two columns are equal, and the reward for parting them outweighs their penalty."""
    A, x = data(120, 3000), cp.Variable(3000)
    A[:, -1] = A[:, -2]
    fit = cp.sum_squares(A @ x - A[:, :5].sum(axis=1) - data(120)) / 2
    problem = cp.Problem(cp.Minimize(fit + 10 * cp.norm1(x) - 10.001 * (x[-1] - x[-2])))
    problem.solve(solver="PEDI")
    assert problem.status == "unbounded"


@pytest.mark.parametrize(
    "criterion",
    [
        lambda M: (cp.matrix_frac(np.ones(3), M), []),
        lambda M: (cp.tr_inv(M), []),
        lambda M: (cp.lambda_sum_largest(-M, 2), []),
        lambda M: (cp.Variable(nonneg=True), [cp.lambda_min(M) >= 0.5]),
        lambda M: (-cp.log_det(M), [M == M.T]),
        lambda M: (-cp.log_det(M), [M.T - M == 0]),
    ],
)
def test_rounding_in_a_symmetric_matrix_is_no_constraint(criterion):
    A, counts, values = data(6, 3), cp.Variable(6, nonneg=True), []
    M = A.T @ cp.diag(counts / 30) @ A
    for matrix, solve in ((M, solved), ((M + M.T) / 2, clarabel)):
        cost, constraints = criterion(matrix)
        problem = cp.Problem(cp.Minimize(cost + cp.sum(counts) / 30), [*constraints, counts <= 90])
        values.append(solve(problem).value)
    assert values[0] == pytest.approx(values[1], rel=1e-5)


def test_symmetry_is_still_required_where_it_does_not_hold():
    X, target = cp.Variable((3, 3)), data(3, 3)
    solved(cp.Problem(cp.Minimize(cp.sum_squares(X - target)), [X == X.T]))
    np.testing.assert_allclose(X.value, (target + target.T) / 2, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_coefficients_that_cancel_bind_nothing(unit):
    A, x, target = unit * data(9, 6), cp.Variable(6), data(6)
    empty = [cp.sum((A - A.mean(0)) @ x) == 0, unit * (0.1 * x + 0.2 * x - 0.3 * x) <= 0]
    solved(cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [*empty, 1e-20 * x[0] == 1e-20]))
    np.testing.assert_allclose(x.value, [1, *target[1:]], atol=1e-6)


def test_the_imaginary_part_of_a_real_trace_binds_nothing():
    X, A = cp.Variable((3, 3), hermitian=True), data(3, 3) + 1j * data(3, 3, seed=1)
    solved(cp.Problem(cp.Minimize(cp.sum_squares(X)), [cp.trace(A @ X @ A.conj().T) == 1]))
    gram = A.conj().T @ A
    np.testing.assert_allclose(X.value, gram / np.linalg.norm(gram) ** 2, atol=1e-6)


@pytest.mark.parametrize("large", [1e14, 1e18])
def test_a_huge_neighbour_does_not_make_the_objective_zero(large):
    X, (x, y, z) = cp.Variable((3, 3), symmetric=True), cp.Variable(3)
    rules = [X >> 0, cp.diag(X) == np.array([large, 1, 1]), X[1, 2] <= 2]
    assert solved(cp.Problem(cp.Maximize(X[1, 2]), rules)).value == pytest.approx(1)
    rules = [x >= large, y + z <= 1, z >= y, y <= x]
    assert solved(cp.Problem(cp.Maximize(y), rules)).value == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_huge_diagonal_entry_hides_no_violation():
    x = cp.Variable()
    problem = cp.Problem(
        cp.Minimize(x), [cp.bmat([[1e18, 0, 0], [0, 1, x], [0, x, 1]]) >> 0, x >= 2]
    )
    problem.solve(solver="PEDI", max_iters=300)
    assert problem.status == cp.INFEASIBLE


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_zero_on_the_edge_of_a_semidefinite_cone(rank, unit):
    S, root = cp.Variable((3, 3), symmetric=True), unit * np.c_[np.ones(3), data(3)][:, :rank]
    assert solved(cp.Problem(cp.Minimize(cp.sum_squares(S)), [S + root @ root.T >> 0])).value == 0


@pytest.mark.parametrize("seed", range(2))
def test_a_symmetric_plan_whose_costs_are_nearly_a_sum_of_margins(seed):
    score, plan = 0.3 * data(80, seed=seed), cp.Variable((80, 80), symmetric=True)
    cost = 1 / (1 + np.exp(1.7 * ((score[:, None] + score) / 2 - 2)))
    problem = cp.Problem(cp.Minimize(cp.vdot(cost, plan)), [plan >= 0, plan <= 1, plan.sum(1) == 1])
    assert solved(problem).value == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-6)


def test_a_variable_that_tends_to_zero_takes_a_floor_from_the_others():
    """With so few scenarios, the entropic value at risk is the worst loss, at z = 0."""
    losses, w = data(12, 3), cp.Variable(3, nonneg=True)
    t, z, u = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(12)
    rules = [cp.ExpCone(losses @ w - t, z * np.ones(12), u), cp.sum(u) <= z, cp.sum(w) == 1]
    worst = clarabel(cp.Problem(cp.Minimize(cp.max(losses @ w)), rules[-1:])).value
    assert solved(cp.Problem(cp.Minimize(t + z), rules)).value == pytest.approx(worst, rel=1e-6)


@pytest.mark.parametrize("kind", ["symmetric", "hermitian", "complex"])
def test_a_determinant_whose_best_matrix_is_diagonal(kind):
    """Off the diagonal, all terms of the slope vanish."""
    X = cp.Variable((3, 3), **{kind: True})
    trace = cp.trace(X) if X.is_real() else cp.real(cp.trace(X))
    problem = cp.Problem(cp.Maximize(cp.log_det(X)), [X >> 0, trace <= 9])
    assert solved(problem).value == pytest.approx(3 * np.log(3))


def test_the_dual_of_a_hermitian_matrix_inequality():
    root, X = data(3, 3) + 1j * data(3, 3, seed=1), cp.Variable((3, 3), hermitian=True)
    cost = root @ root.conj().T + np.eye(3)
    solved(cp.Problem(cp.Minimize(cp.real(cp.trace(cost @ X))), [rule := X >> np.eye(3)]))
    np.testing.assert_allclose(rule.dual_value / cost, rule.dual_value[0, 0] / cost[0, 0], 1e-7)
