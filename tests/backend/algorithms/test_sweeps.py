"""The fused and the general sweep against a plain NumPy statement of the same steps."""

import numpy as np
import pytest
import scipy.sparse as sp

from solver_backend import Ball, Block, Form, Interval, Quadratic
from solver_backend.kernels.threads import using_threads
from solver_backend.methods.first_order.fused import FusedSweep, choose_sweep
from solver_backend.methods.first_order.splitting import Splitting
from solver_backend.methods.first_order.sweep import GeneralSweep, Step
from solver_backend.problem.form import Point
from solver_backend.problem.functions import BallRegion


def differences(shape, planes=1):
    """Forward differences along each axis of each plane, zero at the far edge."""
    parts = []
    for axis, n in enumerate(shape):
        forward = sp.diags_array([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], offsets=[0, 1])
        before, after = (int(np.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
        parts.append(sp.kron(sp.kron(sp.eye_array(before), forward), sp.eye_array(after)))
    K = sp.csr_array(sp.kron(sp.eye_array(planes), sp.vstack(parts)))
    K.eliminate_zeros()
    return K


class Case:
    """A denoising problem, with the features that `extras` names."""

    def __init__(self, shape, planes, extras):
        rng, self.K = np.random.default_rng(0), differences(shape, planes)
        rows, n = self.K.shape
        self.dim = 1 if "anisotropic" in extras else len(shape) * planes
        count = rows // self.dim
        self.radius = 0.2 * (rng.random(count) if "radii" in extras else np.ones(count))
        self.weight = rng.random(n) if "weights" in extras else np.ones(n)
        self.z, self.l1 = rng.standard_normal(n), 0.3 * ("l1" in extras)
        self.bound = rng.random(n) if "box" in extras else np.inf
        self.ball = 0.1 * np.sqrt(n) if "ball" in extras else np.inf
        self.B = sp.eye_array(n) / 2 + sp.eye_array(n, k=1) / 4 if "blur" in extras else None

        regions = [BallRegion(np.arange(n)[None], self.z[None], np.array([self.ball]))]
        G = Quadratic(
            n, weight=self.weight, centre=self.z, lower=-self.bound, upper=self.bound, B=self.B,
            regions=regions * ("ball" in extras),
        )  # fmt: skip
        Y = Ball(self.dim, count, self.radius)
        blocks = [Block(self.K, Y if self.dim > 1 else Interval(rows, -self.radius, self.radius))]
        if self.l1:
            blocks.append(Block(sp.eye_array(n), Interval(n, -self.l1, self.l1)))
        self.form = Form(G, blocks)

    def plain(self, steps):
        x = x_bar = self.form.start().x
        y = np.zeros((self.dim, self.radius.size))
        for sigma, _, rho, theta, relax in steps:
            v = y + sigma * (self.K @ x_bar).reshape(y.shape)
            size = np.maximum(self.radius, np.linalg.norm(v, axis=0))
            y = y + relax * (self.radius * v / size - y)
            slope = self.K.T @ y.ravel() + (0 if self.B is None else self.B.T @ (self.B @ x))
            u = rho * x + self.weight * self.z - slope
            u = np.sign(u) * np.maximum(np.abs(u) - self.l1, 0) / (rho + self.weight)
            u = np.clip(u, -self.bound, self.bound)
            u = self.z + (u - self.z) * min(1, self.ball / np.linalg.norm(u - self.z))
            x_bar, x = u + theta * (u - x), x + relax * (u - x)
        return x, y.ravel()

    def run(self, make, steps, threads):
        with using_threads(threads):
            sweep = make(Splitting(self.form, literal=False))
            x, y, _ = self.form.start()
            sweep.restart(Point(x, y[:1]))
            sweep.run(steps)
            return sweep, sweep.state()


def fastest(splitting):
    return choose_sweep(splitting, {})


def random_steps(count):
    rng = np.random.default_rng(1)
    return [
        Step(rng.uniform(0.1, 0.2), 0.0, rng.uniform(3, 5), rng.random(), rng.uniform(1, 1.8))
        for _ in range(count)
    ]


@pytest.mark.parametrize(
    ("shape", "planes", "extras"),
    [
        ((37, 53), 1, ""),
        ((2, 700), 1, "radii"),
        ((700, 3), 1, "weights box"),
        ((37, 53), 1, "anisotropic radii"),
        ((37, 53), 1, "l1 box"),
        ((37, 53), 1, "ball blur"),
        ((37, 53), 1, "blur"),
        ((31, 22), 3, "box radii"),
        ((9, 14, 11), 1, "weights l1"),
        ((9, 14, 11), 1, "anisotropic"),
        ((1500,), 1, "anisotropic box"),
        ((1500,), 2, ""),
    ],
)
@pytest.mark.parametrize("make", [fastest, GeneralSweep])
def test_sweep_takes_the_plain_steps(shape, planes, extras, make):
    case, steps = Case(shape, planes, extras), random_steps(45)
    sweep, (x, (y,), _) = case.run(make, steps, threads=1)
    assert isinstance(sweep, FusedSweep) == (make is fastest)
    expected_x, expected_y = case.plain(steps)
    np.testing.assert_allclose(x, expected_x, atol=1e-12)
    np.testing.assert_allclose(y, expected_y, atol=1e-12)


@pytest.mark.parametrize("extras", ["ball", "ball radii"])  # With the radii, the ball is idle.
def test_a_lagged_multiplier_leads_to_the_point_that_projections_do(extras):
    case, steps = Case((17, 23), 1, extras), [Step(0.4, 0.0, 3.5, 1.0, 1.5)] * 600
    if "radii" in extras:
        case.radius /= 10
        case.form = Form(case.form.G, [Block(case.K, Ball(2, case.radius.size, case.radius))])
    x, expected = case.run(fastest, steps, threads=1)[1].x, case.plain(steps)[0]
    assert (np.linalg.norm(expected - case.z) < 0.99 * case.ball) == ("radii" in extras)
    np.testing.assert_allclose(x, expected, atol=1e-7)


@pytest.mark.parametrize(("shape", "planes"), [((700, 201), 1), ((300, 61), 3), ((900, 13, 12), 1)])
@pytest.mark.parametrize("make", [fastest, GeneralSweep])
def test_threads_change_no_digit(shape, planes, make):
    case, steps = Case(shape, planes, "box"), random_steps(40)
    x, (y,), _ = case.run(make, steps, threads=1)[1]
    np.testing.assert_allclose(x, case.plain(steps)[0], atol=1e-12)
    for threads in (2, 5):
        threaded = case.run(make, steps, threads)[1]
        assert np.array_equal(threaded.x, x) and np.array_equal(threaded.y[0], y)


def test_a_matrix_that_is_nearly_a_stencil_is_not_taken_for_one():
    case = Case((37, 53), 1, "")
    case.K.data[1001] *= 1 + 1e-9
    form = Form(case.form.G, [Block(case.K, case.form.blocks[0].set)])
    assert isinstance(fastest(Splitting(form, literal=False)), GeneralSweep)
