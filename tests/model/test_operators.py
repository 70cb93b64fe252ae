"""`convolve`, `fft` and `apply` equal their SciPy namesakes, with every solver."""

import pickle
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import ndimage, signal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pedi_model import apply, canonicalize, convolve, explain, fft
from pedi_model.affine import lazy
from pedi_model.tools.transport import pack, unpack
from pedi_model.tree import running_sums
from solver_backend.problem.operators.fourier import Fourier
from solver_backend.problem.operators.recognition import find_convolution
from tests.conftest import clarabel, data, solved

pytestmark = pytest.mark.filterwarnings("ignore:.*(dimension greater than 2|CPP backend)")


def numbers(*shape, is_complex, seed=0):
    real = data(*shape, seed=seed)
    return real + 1j * data(*shape, seed=seed + 1) if is_complex else real


def hidden(A, wrong=None):
    back = A if wrong is None else wrong
    return LinearOperator(A.shape, lambda x: A @ x, lambda y: back.conj().T @ y, dtype=A.dtype)


@pytest.fixture(params=["stored", "lazy"])
def either_way(request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(lazy.Lazy, "settled", lambda e: e if e.size > 1 else e.explicit)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("boundary", ["fill", "pad", "wrap", "circular", "symm", "symmetric"])
def test_convolve_equals_convolve2d(mode, boundary):
    for shape, is_complex in product([(3, 3), (2, 4), (1, 5), (5, 6), (7, 8), (12, 15)], [0, 1]):
        x, kernel = numbers(5, 6, is_complex=is_complex), numbers(*shape, is_complex=is_complex)
        expected = signal.convolve2d(x, kernel, mode, boundary)
        assert_allclose(convolve(kernel, x, mode, boundary).value, expected, atol=1e-12)


@pytest.mark.parametrize("shapes", [((9,), (4,)), ((4, 5, 6), (3, 2, 1)), ((90, 80), (41, 30))])
def test_convolve_takes_any_number_of_dimensions(shapes):
    x, kernel = (data(*shape) for shape in shapes)
    for mode in ("full", "same", "valid"):
        assert_allclose(
            convolve(kernel, x, mode).value, signal.convolve(x, kernel, mode), atol=1e-9
        )
    origin = [k % 2 - 1 for k in kernel.shape]
    expected = ndimage.convolve(x, kernel, mode="wrap", origin=origin)
    assert_allclose(convolve(kernel, x, "same", "wrap").value, expected, atol=1e-9)


@pytest.mark.parametrize("solver", ["PEDI", "CLARABEL"])
@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_a_new_kernel_gives_a_new_answer(solver, either_way):
    x, kernel, z = cp.Variable((6, 7)), cp.Parameter((2, 3)), data(6, 7)
    misfit = cp.sum_squares(convolve(kernel, x, "same", "wrap") - z)
    problem = cp.Problem(cp.Minimize(misfit + cp.sum_squares(x)))
    for kernel.value in (data(2, 3), data(2, 3, seed=1), np.zeros((2, 3))):
        impulses = np.eye(42).reshape(42, 6, 7)
        At = np.array(
            [signal.convolve2d(e, kernel.value, "same", "wrap").ravel() for e in impulses]
        )
        problem.solve(solver=solver)
        expected = np.linalg.solve(At @ At.T + np.eye(42), At @ z.ravel())
        assert_allclose(x.value.ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("norm", [None, "ortho", "forward"])
def test_fft_equals_fftn(is_complex, norm):
    for shape, axes in [((7,), None), ((4, 6), None), ((4, 5), -1), ((3, 4, 5), (2, 0)), ((1,), 0)]:
        x = cp.Variable(shape, complex=is_complex)
        spectrum = fft(x, axes=axes, norm=norm)
        assert spectrum.value is None
        x.value = numbers(*shape, is_complex=is_complex)
        assert_allclose(spectrum.value, scipy.fft.fftn(x.value, axes=axes, norm=norm), atol=1e-12)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("grid", "axes"), [((8,), (0,)), ((3, 4), (0, 1)), ((2, 6, 3), (1,))])
def test_the_sizes_of_a_transform_err_low_but_not_far(grid, axes, is_complex):
    K = Fourier(grid, axes, 0.5, is_complex)
    A, x, y = K.matrix.toarray(), data(K.shape[1]), data(K.shape[0])
    assert_allclose(K.apply(x), A @ x, atol=1e-13)
    assert_allclose(K.adjoint(y), y @ A, atol=1e-13)
    assert K.norm == pytest.approx(np.linalg.norm(A, 2))
    assert_allclose(K.squares().apply(x**2), A**2 @ x**2, atol=1e-7)
    for sizes, true in (
        (K.magnitude.apply(x**8), np.abs(A) @ x**8),
        (K.magnitude.adjoint(y**8), y**8 @ np.abs(A)),
    ):
        assert (sizes <= true).all()
        assert (sizes >= 0.4 * true - 1e-8 * true.max()).all()


@pytest.mark.parametrize("solver", ["PEDI", "CLARABEL"])
def test_shrinking_a_spectrum_has_its_closed_form(solver, either_way):
    z = numbers(4, 6, is_complex=True)
    x, spectrum = cp.Variable(z.shape, complex=True), scipy.fft.fftn(z, norm="ortho")
    cost = cp.sum_squares(x - z) / 2 + cp.sum(cp.abs(fft(x, norm="ortho")))
    cp.Problem(cp.Minimize(cost)).solve(solver=solver)
    shrunk = spectrum * np.maximum(1 - 1 / np.abs(spectrum), 0)
    assert_allclose(x.value, scipy.fft.ifftn(shrunk, norm="ortho"), atol=1e-3)


def test_spikes_are_recovered_from_part_of_their_spectrum(either_way):
    spikes, seen = np.zeros(60), np.r_[0, 30, np.random.default_rng(0).permutation(60)[:20]]
    spikes[[3, 17, 40]] = 1, -2, 0.5
    x = cp.Variable(60)
    solved(cp.Problem(cp.Minimize(cp.norm1(x)), [fft(x)[seen] == scipy.fft.fft(spikes)[seen]]))
    assert_allclose(x.value, spikes, atol=1e-5)


@pytest.mark.parametrize(("complex_map", "complex_x"), [*product([False, True], repeat=2)])
def test_apply_solves_as_its_matrix_does(complex_map, complex_x, either_way):
    A, b = numbers(7, 5, is_complex=complex_map), numbers(7, 2, is_complex=complex_x)
    x = cp.Variable((5, 2), complex=complex_x)
    mine, plain = (
        cp.Problem(cp.Minimize(cp.sum_squares(Ax - b) + cp.sum(cp.abs(x))))
        for Ax in (apply(hidden(A), x), A @ x)
    )
    expected = clarabel(plain).value
    assert clarabel(mine).value == pytest.approx(expected)
    assert solved(mine).value == pytest.approx(expected, rel=2e-6)


def test_apply_reads_an_image_row_by_row():
    A, image = data(4, 6), data(2, 3)
    assert_allclose(apply(hidden(A), image).value, A @ image.ravel())


def test_apply_follows_the_shapes_of_pylops():
    pylops = pytest.importorskip("pylops")
    image = data(6, 8)
    for operator in (
        pylops.Gradient(image.shape),
        pylops.signalprocessing.FFT2D(image.shape),
        pylops.signalprocessing.FFT(image.shape, real=True),
        pylops.signalprocessing.Convolve2D(image.shape, data(3, 3), offset=(1, 1)),
        pylops.FirstDerivative(image.shape, dtype="float32"),
    ):
        for x in (image, image.ravel(), data(48, 2), data(6, 8, 2)):
            assert_allclose(apply(operator, x).value, operator @ x, atol=1e-6, strict=False)


def test_a_wrong_adjoint_is_refused_by_name():
    A, x = data(6, 6), cp.Variable(6)
    tiny = np.r_[1e-9, np.ones(5)]
    for right, wrong in [
        (A, A.T),
        (A, 1.001 * A),
        (A + 1j * A.T, A - 1j * A.T),
        (tiny[:, None] * A, (tiny * np.r_[2, np.ones(5)])[:, None] * A),
        (A * tiny, A * tiny * np.r_[2, np.ones(5)]),
    ]:
        with pytest.raises(ValueError, match=r"rmatvec of the operator <6x6 .* is not the"):
            apply(hidden(right, wrong), x)
    with pytest.raises(ValueError, match="has no rmatvec"):
        apply(LinearOperator((6, 6), lambda v: v), x)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x: fft(x, norm="unit"), "no norm 'unit'"),
        (lambda x: fft(x, axes=2), "out of bounds"),
        (lambda x: fft(x, axes=(0, 0)), "repeated axis"),
        (lambda x: apply(hidden(data(3, 5)), x), r"takes 5 entries, but x has the shape \(3, 4\)"),
        (lambda x: apply(x, hidden(data(3, 3))), "operator first"),
        (lambda x: apply(hidden(np.full((3, 3), np.nan)), x), "NaN in the products"),
        (lambda x: convolve(x, data(3, 3)), "kernel of convolve comes first"),
        (lambda x: convolve(data(3), x), "same number of dimensions"),
        (lambda x: convolve(data(3, 3), x, boundary="reflect"), "no boundary 'reflect'"),
    ],
)
def test_bad_arguments_are_named(write, message):
    with pytest.raises((ValueError, TypeError), match=message):
        write(cp.Variable((3, 4)))


def test_problems_travel_with_their_operators():
    A, x = data(5, 4), cp.Variable(4)

    def fit(operator):
        misfit = cp.sum_squares(apply(operator, x) - data(5))
        return cp.Problem(cp.Minimize(misfit + cp.norm1(fft(x)) + cp.norm(convolve([1, 2], x))))

    expected = solved(plain := fit(aslinearoperator(A))).value
    assert solved(pickle.loads(pickle.dumps(plain))).value == pytest.approx(expected)
    assert solved(unpack(pack(fit(hidden(A))))).value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("shape", "axis"), [((), None), ((2, 3, 2), None), ((3, 4), 0), ((3, 4), 1)]
)
def test_squares_of_complex_arrays_of_any_shape(shape, axis):
    z, x = numbers(*shape, is_complex=True), cp.Variable(shape, complex=True)
    squares = cp.sum_squares(x - z, axis=axis)
    weights = 1 + np.arange(squares.size).reshape(squares.shape)
    solved(cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, squares)) + cp.sum_squares(x))))
    weights = weights if axis is None else np.expand_dims(weights, axis)
    assert_allclose(x.value, z * weights / (1 + weights), atol=1e-4)


def matrix_of(convolved, shape):
    impulses = np.eye(np.prod(shape)).reshape(-1, *shape)
    return sp.csr_array(np.array([convolved(impulse).ravel() for impulse in impulses]).T)


CROSS = np.array([[0, 1, 0], [2, -4, 3], [0, 5, 0.0]])
CONVOLUTIONS = {
    "full": ((9, 12), lambda x: signal.convolve2d(x, data(2, 4))),
    "valid": ((9, 12), lambda x: signal.convolve2d(x, data(3, 3), "valid")),
    "rows": ((9, 12), lambda x: signal.convolve2d(x, data(1, 3), "same")),
    "columns": ((9, 12), lambda x: signal.convolve2d(x, data(3, 1), "same")),
    "wrap": ((12, 14), lambda x: signal.convolve2d(x, CROSS, "same", "wrap")),
    "symm": ((12, 14), lambda x: signal.convolve2d(x, data(4, 3), "same", "symm")),
    "mirror": ((12, 14), lambda x: ndimage.convolve(x, CROSS, mode="mirror")),
    "nearest": ((14, 16), lambda x: ndimage.convolve(x, data(5, 3), mode="nearest")),
    "delayed": ((40,), lambda x: np.convolve(x, [0, 0, 1, 2, 3])[:40]),
    "colour": ((8, 9, 3), lambda x: signal.convolve(x, data(3, 3, 1), "same", "direct")),
    "volume": ((6, 7, 8), lambda x: signal.convolve(x, data(2, 3, 3), "same", "direct")),
}


@pytest.mark.parametrize("name", CONVOLUTIONS)
def test_a_convolution_is_found_in_its_matrix_and_a_near_miss_is_not(name):
    shape, convolved = CONVOLUTIONS[name]
    M = matrix_of(convolved, shape)
    K, y = find_convolution(M), data(M.shape[0])
    assert_allclose(K.matrix.toarray(), M.toarray(), atol=1e-14)
    assert_allclose(K.adjoint(y), y @ M, atol=1e-12)
    for entry in (0, M.nnz // 2, -1):
        changed = M.copy()
        changed.data[entry] *= 1 + 1e-9
        assert find_convolution(changed) is None


def test_other_patterns_are_not_taken_for_convolutions():
    rng = np.random.default_rng(0)
    for density in np.linspace(0.02, 1, 40):
        pattern = rng.random(rng.integers(3, 12, 2)) < density
        M = sp.csr_array(pattern.astype(float))
        K = find_convolution(M)
        assert K is None or np.array_equal(K.matrix.toarray(), pattern)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_lazy_running_sums_solve_as_lowered_ones_do(axis, monkeypatch, either_way):
    monkeypatch.setattr(running_sums, "LEAST_SIZE", 0)
    x = cp.Variable((4, 5, 3))
    misfit = cp.sum_squares(cp.cumsum(x + 1, axis=axis) - data(4, 5, 3))
    problem = cp.Problem(cp.Minimize(misfit + cp.sum(cp.abs(x[:, 1:] - x[:, :-1]))))
    assert canonicalize(problem).size == x.size
    expected = clarabel(problem).value
    assert solved(problem).value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_large_kron_keeps_its_factors(is_complex):
    A, B = numbers(30, 20, is_complex=is_complex), data(25, 24)
    x = cp.Variable(480, value=data(480))
    rows = cp.kron(A, B) @ x
    assert_allclose(rows.value, np.kron(A, B) @ x.value)
    form = canonicalize(cp.Problem(cp.Minimize(cp.sum_squares(rows))))
    assert not any(K.is_stored for K in form.operators)
    assert form.objective(x.value) == pytest.approx(np.linalg.norm(rows.value) ** 2)


def test_rounding_in_a_coefficient_that_must_be_real_is_no_contradiction():
    x, signal = cp.Variable(6), data(6)
    noisy = scipy.fft.fft(signal) * (1 + 1e-15j)
    for equation in (fft(x) == noisy, fft(x) - noisy == 0):
        solved(cp.Problem(cp.Minimize(cp.norm1(x)), [equation]))
        assert_allclose(x.value, signal, atol=1e-7)
        assert equation.dual_value.shape == (6,)
    wrong = cp.Problem(cp.Minimize(cp.norm1(x)), [fft(x) == noisy + 1e-3j])
    assert wrong.solve(solver="PEDI") == np.inf


def test_explain_names_each_operator_and_how_it_is_applied():
    x = cp.Variable((64, 64), name="x")
    identity = aslinearoperator(sp.eye_array(x.size))
    for rows, words in [
        (convolve(data(9, 9), x, "same", "wrap"), "81 entries, summed directly"),
        (convolve(np.ones((15, 15)), x), "one axis at a time"),
        (convolve(data(61, 61), x), "3721 entries, by FFT"),
        (data(50, 64) @ x @ data(64, 70), "<50x64 array> @ X @ <64x70 array>"),
        (fft(x), "Fourier transform of 4096 points"),
        (apply(identity, x), "by its own products"),
    ]:
        assert words in explain(cp.Problem(cp.Minimize(cp.sum_squares(rows))))
    assert "Operators" not in explain(cp.Problem(cp.Minimize(cp.tv(x))))
