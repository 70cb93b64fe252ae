"""The parts of a complex row share its size, so a part that is only rounding binds nothing."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_feasible, data, solved


def unitary(n, seed):
    return np.linalg.qr(data(n, n, seed=seed) + 1j * data(n, n, seed=seed + 100))[0]


EQUATIONS = {
    "trace": lambda A, X: [cp.trace(A @ X) == 1],
    "zero": lambda A, X: [cp.Zero(1j * cp.sum(cp.multiply(A.T, X)) - 1j)],
    "vec": lambda A, X: [A.reshape(1, -1) @ cp.vec(X, order="F") == 1 + 1e-17j],
    "parts": lambda A, X: [cp.real(cp.trace(A @ X)) == 1, cp.imag(cp.trace(A @ X)) == 0],
    "inequalities": lambda A, X: [cp.real(cp.trace(A @ X)) >= 1, cp.imag(cp.trace(A @ X)) <= 0],
    "slack": lambda A, X: [cp.trace(A @ X) - cp.Variable(nonneg=True) == 1],
    "inverse": lambda A, X: [cp.trace(np.linalg.inv(np.linalg.inv(A)) @ X) == 1],
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("write", EQUATIONS.values(), ids=EQUATIONS)
def test_data_that_are_hermitian_to_rounding(write, seed):
    U, X = unitary(3, seed), cp.Variable((3, 3), hermitian=True)
    rules = write(U @ np.diag([1.0, 2.0, 3.0]) @ U.conj().T, X)
    assert solved(cp.Problem(cp.Minimize(cp.sum_squares(X)), rules)).value == pytest.approx(1 / 14)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [*rules, X >> 0])
    assert solved(problem).value == pytest.approx(1 / 3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [3, 6])
def test_a_matrix_equation_and_cone_in_a_unitary_basis(n, seed):
    U, V, X = unitary(n, seed)[:2], unitary(2, seed), cp.Variable((n, n), hermitian=True)
    B = V @ np.diag([1.0, 2.0]) @ V.conj().T
    turned = U @ X @ U.conj().T
    for rule, value in [(turned == B, 5), (turned >> B, 5), (cp.diag(turned) == 2, 8)]:
        problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(X)), [rule]))
        assert problem.value == pytest.approx(value)
        assert_feasible(problem)


def test_the_dual_is_that_of_the_row_as_written():
    U, X = unitary(3, 0), cp.Variable((3, 3), hermitian=True)
    rule = cp.trace(U @ np.diag([1.0, 2.0, 3.0]) @ U.conj().T @ X) == 1
    solved(cp.Problem(cp.Minimize(cp.sum_squares(X)), [rule]))
    assert rule.dual_value == pytest.approx(-1 / 7)


def test_a_part_that_is_data_still_binds():
    U, X = unitary(3, 0), cp.Variable((3, 3), hermitian=True)
    rule = cp.trace(U @ np.diag([1.0, 2.0, 3.0]) @ U.conj().T @ X) == 1 + 1e-3j
    assert cp.Problem(cp.Minimize(cp.sum_squares(X)), [rule]).solve(solver="PEDI") == np.inf
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(1e-14 * y - 1)), [x + 1e-14j * y == 1])
    assert solved(problem).value == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spectrum", [[1.0, 2.0, 3.0], [3.0, 3.0, 3.0]])
def test_an_eigenvalue_of_a_matrix_that_is_hermitian_to_rounding(spectrum, seed):
    U, X = unitary(3, seed), cp.Variable((3, 3), hermitian=True)
    A = U @ np.diag(spectrum) @ U.conj().T
    for cost in (cp.lambda_max(A + X), cp.lambda_max(U @ X @ U.conj().T + A)):
        problem = solved(cp.Problem(cp.Minimize(cost), [cp.trace(X) == 0]))
        assert problem.value == pytest.approx(np.mean(spectrum))


@pytest.mark.parametrize("noise", [5e-17, 1e-20, 1e-100])
@pytest.mark.parametrize("seed", range(3))
def test_a_diagonal_entry_whose_imaginary_part_is_lost_in_any_sum(seed, noise):
    B = data(4, 4, seed=seed) + 1j * data(4, 4, seed=seed + 10)
    A, X = B + B.conj().T + np.diag([0, 0, 0, 9]), cp.Variable((4, 4), hermitian=True)
    rows = [cp.trace((A + np.diag([0, 0, 0, 1j * noise])) @ X) == 1, X >> 0]
    problem = solved(cp.Problem(cp.Minimize(cp.real(cp.trace(X))), rows))
    assert problem.value == pytest.approx(1 / np.linalg.eigvalsh(A)[-1])
