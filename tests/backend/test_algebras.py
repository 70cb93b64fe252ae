"""The identities of a Euclidean Jordan algebra, at seeded random points of each algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, sqrtm

from solver_backend import Orthant, Product, SecondOrder, Semidefinite

ALGEBRAS = [
    Orthant(1),
    Orthant(5),
    SecondOrder(2),
    SecondOrder(4, count=3),
    SecondOrder([2, 7, 3]),
    Semidefinite(1),
    Semidefinite(4),
    Semidefinite(3, count=2),
    Product(Orthant(2), Product(SecondOrder(3, 2), Orthant(0)), Semidefinite(3)),
]


@pytest.fixture(params=ALGEBRAS, ids=repr)
def J(request):
    return request.param


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-10 * max(1, np.abs(expected).max()))


def inside(J, rng):
    """A square plus a multiple of e, so found without the spectral decomposition."""
    x = rng.standard_normal(J.size)
    return J.product(x, x) + 0.2 * J.identity()


def test_the_axioms(J, rng):
    x, y, z = rng.standard_normal((3, J.size))
    o = J.product
    close(o(x, y), o(y, x))
    close(o(x, 2 * y - z), 2 * o(x, y) - o(x, z))
    close(o(J.identity(), x), x)
    close(o(x, o(o(x, x), y)), o(o(x, x), o(x, y)))
    close(J.inner(o(x, y), z), J.inner(y, o(x, z)))
    assert J.inner(x, x) >= x @ x * (1 - 1e-12)


def assert_jordan_frame(J, x):
    values, compose = J.spectral(x)
    frame = np.array([compose(unit) for unit in np.eye(values.size)])
    close(values @ frame, x)
    close(frame.sum(axis=0), J.identity())
    close(J.eigenvalues(x), values)
    for i, c in enumerate(frame):
        close(J.inner(c, J.identity()), 1)
        for j, other in enumerate(frame):
            close(J.product(c, other), c * (i == j))


def test_the_spectral_decomposition_has_a_jordan_frame(J, rng):
    assert_jordan_frame(J, rng.standard_normal(J.size))


@pytest.mark.parametrize("multiple", [0.0, -2.0])
def test_repeated_eigenvalues_have_a_frame_too(J, multiple):
    assert_jordan_frame(J, multiple * J.identity())


def test_the_layout_counts_entries_and_eigenvalues(J):
    dims, ranks = J.layout()
    assert dims.sum() == J.size
    close(ranks.sum(), J.inner(J.identity(), J.identity()))


def test_inverse_root_and_division(J, rng):
    x, y = inside(J, rng), rng.standard_normal(J.size)
    close(J.product(x, J.inverse(x)), J.identity())
    close(J.product(J.sqrt(x), J.sqrt(x)), x)
    assert J.eigenvalues(J.sqrt(x)).min() > 0
    close(J.product(x, J.divide(x, y)), y)


def test_the_quadratic_representation(J, rng):
    x, y, w = *rng.standard_normal((2, J.size)), inside(J, rng)
    L, Q = J.L, lambda v: J.Q(v).toarray()
    close(L(x) @ y, J.product(x, y))
    close(Q(x), 2 * L(x) @ L(x) - L(J.product(x, x)))
    close(J.quadratic(x, y), Q(x) @ y)
    close(Q(Q(x) @ y), Q(x) @ Q(y) @ Q(x))
    close(Q(J.inverse(w)) @ Q(w), np.eye(J.size))
    assert J.determinant(Q(w) @ y) == pytest.approx(J.determinant(w) ** 2 * J.determinant(y), 1e-8)


def test_the_barrier_has_the_gradient_minus_inverse_and_the_hessian_q_inverse(J, rng):
    x, h, t = inside(J, rng), rng.standard_normal(J.size), 1e-6
    close(J.barrier(x), -np.log(J.determinant(x)))
    slope = (J.barrier(x + t * h) - J.barrier(x - t * h)) / (2 * t)
    assert slope == pytest.approx(-J.inner(J.inverse(x), h), rel=1e-6)
    bend = (J.inverse(x - t * h) - J.inverse(x + t * h)) / (2 * t)
    assert_allclose(J.quadratic(x, bend), h, atol=1e-6)
    assert J.barrier(-x) == J.barrier(0 * x) == np.inf


def test_the_nesterov_todd_point(J, rng):
    x, y = inside(J, rng), inside(J, rng)
    w = J.scaling_point(x, y)
    close(J.quadratic(w, x), y)
    assert J.eigenvalues(w).min() > 0


def test_the_longest_step_ends_on_the_boundary(J, rng):
    x, h = inside(J, rng), rng.standard_normal(J.size)
    h -= (J.eigenvalues(h).min() + 0.5) * J.identity()  # Now it points out of the cone.
    t = J.longest_step(x, h)
    assert J.eigenvalues(x + (1 - 1e-8) * t * h).min() > 0
    assert J.eigenvalues(x + (1 + 1e-8) * t * h).min() < 0
    assert J.longest_step(x, inside(J, rng)) == J.longest_step(x, 0 * x) == np.inf
    assert J.longest_step(x, -4 * x) == pytest.approx(0.25, rel=1e-7)


def test_projection_gives_moreaus_decomposition(J, rng):
    x = rng.standard_normal(J.size)
    plus, minus = J.project(x), J.project(-x)
    close(plus - minus, x)
    close(J.product(plus, minus), 0)
    assert min(J.eigenvalues(plus).min(), J.eigenvalues(minus).min()) > -1e-12


def test_the_second_order_cone_has_the_papers_formulas(rng):
    J, (x, y) = SecondOrder(4), rng.standard_normal((2, 4))
    R = np.diag([1, -1, -1, -1])
    close(J.product(x, y), np.r_[x @ y, x[0] * y[1:] + y[0] * x[1:]])
    close(J.inner(x, y), 2 * x @ y)
    close(J.determinant(x), x @ R @ x)
    close(J.inverse(x), R @ x / (x @ R @ x))


def test_the_semidefinite_cone_is_matrix_algebra(rng):
    J, (X, Y) = Semidefinite(4), rng.standard_normal((2, 4, 4))
    X, Y = X @ X.T + np.eye(4), Y + Y.T
    x, y = J.pack(X), J.pack(Y)
    close(J.unpack(J.product(x, y))[0], (X @ Y + Y @ X) / 2)
    close(J.unpack(J.quadratic(x, y))[0], X @ Y @ X)
    close(J.unpack(J.inverse(x))[0], np.linalg.inv(X))
    close(J.unpack(J.sqrt(x))[0], sqrtm(X))
    close([x @ y, J.inner(x, y)], np.trace(X @ Y))
    close(J.determinant(x), np.linalg.det(X))


def test_a_batch_and_a_product_act_cone_by_cone(rng):
    cones = [Orthant(1), Orthant(1), SecondOrder(3), SecondOrder(3), *[Semidefinite(2)] * 2]
    parts = [rng.standard_normal(cone.size) for cone in cones]
    whole = Product(Orthant(2), SecondOrder(3, count=2), Semidefinite(2, count=2))
    blocks = [cone.L(part) for cone, part in zip(cones, parts, strict=True)]
    close(whole.L(np.concatenate(parts)), block_diag(*blocks))


def test_an_element_may_hold_integers(J):
    x = np.arange(J.size) % 3 + 1
    close(J.product(x, x), J.product(1.0 * x, 1.0 * x))
    e = J.identity().astype(int)
    close(J.inverse(2 * e), e / 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Orthant(-1), "size must be a whole number"),
        (lambda: Orthant(2.5), "size must be a whole number"),
        (lambda: SecondOrder(1), "at least 2 entries"),
        (lambda: SecondOrder(2.5), "at least 2 entries"),
        (lambda: SecondOrder(3, count=-1), "count must be a whole number"),
        (lambda: Semidefinite(0), "order must be a whole number"),
        (lambda: Product([Orthant(2), Orthant(3)]), r"Product\(\*cones\)"),
        (lambda: SecondOrder(3).product(np.ones(3), np.ones(2)), r"has shape \(3,\)"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
