"""Total variation that is solved in place as one tile, here at sizes that would not be."""

import tracemalloc

import cvxpy as cp
import grid_models as models
import numpy as np
import pytest
from conftest import assert_matches_clarabel, clarabel, solved
from grid_models import minimise, picture

import pedi_model
from pedi_model.pipeline import Compiled
from solver_backend import memory
from solver_backend.certificate.certificate import Certifier
from solver_backend.certificate.sums import certify_sums
from solver_backend.distributed.tile import Tile
from solver_backend.methods.algorithm import Unsuitable
from solver_backend.problem.form import Point
from solver_backend.problem.operators import Stencil


@pytest.fixture
def as_tile(monkeypatch):
    """Tiles of any size are taken, and both the driver and a stencil's matrix fail."""
    monkeypatch.setattr("solver_backend.run.tiled.SMALL", 0)
    monkeypatch.setattr("solver_backend.run.tiled.LARGE", 0)
    monkeypatch.setattr("solver_backend.run.solver.Driver", None)
    monkeypatch.setattr("pedi_model.passes.merging.FEW_ROWS", 0)
    monkeypatch.setattr(Stencil, "differences", None)


@pytest.mark.parametrize("model", [*models.TILED, models.smooth])
@pytest.mark.parametrize("algorithm", ["auto", "recentred", "newton"])
def test_the_driver_takes_every_spelling(model, algorithm):
    assert_matches_clarabel(model(8, 11), algorithm=algorithm)


@pytest.mark.parametrize("model", [*models.TILED, models.smooth])
def test_spellings_match_clarabel(model, as_tile):
    assert_matches_clarabel(model(8, 11))


@pytest.mark.parametrize("model", [*models.TILED, models.smooth])
def test_the_gap_bounds_the_error_at_every_check(model, as_tile):
    problem, history = model(8, 11), pedi_model.History()
    best = clarabel(problem).value
    solved(problem, callback=history)
    for now in history.records:
        assert abs(now["objective"] - best) <= (now["gap"] + 1e-8) * abs(now["objective"])


@pytest.mark.parametrize("model", [models.masked, models.inpainted])
def test_the_drivers_gap_is_a_bound_under_a_mask(model):
    problem = solved(model(20, 30), algorithm="recentred", eps=1e-4)
    stats, best = problem.solver_stats.extra_stats, clarabel(problem).value
    assert stats["gap_is_bound"] and stats["dual_residual"] > 1e-9
    assert 0 < problem.value - best <= stats["gap"] * problem.value


BOXED = {
    "a 1-norm of data": (True, lambda x, z: [cp.sum(cp.abs(x[1:] - 3 * z[1:]))]),
    "hinges": (True, lambda x, z: [cp.sum(cp.pos(2 * z - x)) + cp.sum(cp.huber(x[0] + 4))]),
    "an order": (True, lambda x, z: [cp.sum_squares(x[::2] - z[::2]), x[1:] <= x[:-1], x[1] >= 2]),
    "a step": (False, lambda x, z: [cp.sum_squares(x[0] - z[0]) + 9 * cp.norm1(x[1] - x[0] - 5)]),
    "a ramp": (False, lambda x, z: [99 * cp.norm1(x[:2] - z[:2]) + 9 * cp.norm1(cp.diff(x, 2))]),
    "a cost": (False, lambda x, z: [cp.sum_squares(x[0] - z[0]) + cp.sum(x[1]) / 9]),
}


@pytest.mark.parametrize("name", BOXED)
def test_the_box_of_a_form_holds_a_solution(name):
    x, (is_proved, parts) = cp.Variable((6, 6)), BOXED[name]
    cost, *constraints = parts(x, picture(6, 6))
    free = minimise(cost + cp.tv(x), *constraints)
    lower, upper = (end.reshape((6, 6), order="F") for end in pedi_model.canonicalize(free).box)
    assert np.isfinite(upper).all() == is_proved
    if is_proved:
        boxed = minimise(cost + cp.tv(x), x >= lower, x <= upper, *constraints)
        assert clarabel(boxed).value == pytest.approx(clarabel(free).value, rel=1e-6)


def test_the_sums_give_the_certificate_of_the_form():
    form = pedi_model.canonicalize(models.colour(7, 9))
    tile = Tile.of(form)
    state = tile.advance(tile.start(np.zeros(3)), np.tile([0.1, 0.0, 1.0, 1.0, 1.0, 1.0], (3, 1)))
    sums, grid = tile.sums(state, np.tile([-np.inf, np.inf], (3, 1))), tile.padded.grid
    wanted = Certifier(form)(Point(grid.unpad(tile.x(state)), grid.unpad_dual(tile.y(state))))
    found = certify_sums(sums, 0.0, None, 1e-6)
    assert wanted.gap > 1e-3
    assert (found.objective, found.gap) == pytest.approx((wanted.objective, wanted.gap), rel=1e-12)


OTHERS = {
    "second differences": lambda x, z: [cp.tv(x) + cp.norm1(cp.diff(x, 2))],
    "sums": lambda x, z: [cp.tv(x) + cp.norm1(x[1:] + x[:-1])],
    "an offset": lambda x, z: [cp.tv(x - z)],
    "a transpose": lambda x, z: [cp.tv(x) + cp.norm1(x - x.T)],
    "a 3-norm": lambda x, z: [cp.sum(cp.pnorm(cp.vstack(models.gradient(x)), 1.5))],
    "mixed orders": lambda x, z: [
        cp.sum(cp.norm(cp.vstack([models.gradient(x)[0], models.gradient(x, "C")[1]]), axis=0))
    ],
    "a coupling constraint": lambda x, z: [cp.tv(x), cp.sum(x) == 1],
    "crossed bounds": lambda x, z: [cp.tv(x), x >= 1, x <= z],
    "a false row": lambda x, z: [cp.tv(x), cp.multiply(z > 0.5, x) == z],
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_forms_are_no_tile(name):
    x, z = cp.Variable((6, 6)), picture(6, 6)
    cost, *constraints = OTHERS[name](x, z)
    assert Tile.of(pedi_model.canonicalize(minimise(cp.sum_squares(x - z) + cp.tv(x))))
    with pytest.raises(Unsuitable):
        Tile.of(pedi_model.canonicalize(minimise(cp.sum_squares(x - z) + cost, *constraints)))


def test_duals_follow_the_data_of_a_re_solve():
    """Total variation ignores a shift of all pixels, so the duals balance the squares' gradient."""
    rng, shape = np.random.default_rng(0), (230, 230)
    is_saturated = 1.0 * (rng.random(shape) < 0.7)
    x, z = cp.Variable(shape), cp.Parameter(shape, value=0.9 + 0.05 * rng.random(shape))
    held = cp.multiply(is_saturated, x) == is_saturated
    problem = solved(minimise(cp.sum_squares(x - z) + 0.3 * cp.tv(x), held), eps=1e-7)
    z.value = z.value + 0.04
    solved(problem)
    balance = -2 * (x.value - z.value).sum()
    assert (is_saturated * held.dual_value).sum() == pytest.approx(balance, rel=1e-2)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-9), (0, 1e9), (1e7, 1)])
def test_units_and_offsets_change_nothing(offset, unit, as_tile):
    x, z, known = cp.Variable((8, 11)), picture(8, 11), models.uniform(8, 11) < 0.6
    fit = cp.sum_squares(cp.multiply(known, x - (offset + unit * z)))
    value = solved(minimise(fit + 0.1 * unit * cp.tv(x))).value
    assert value / unit**2 == pytest.approx(clarabel(models.masked(8, 11)).value, rel=2e-6)


@pytest.mark.parametrize("noise", [0, 1e-16])
def test_an_optimum_of_zero_is_certified(noise, as_tile):
    x = cp.Variable((8, 11))
    solved(minimise(cp.sum_squares(x - (0.3 + noise * picture(8, 11))) + cp.tv(x)), max_iters=50)
    np.testing.assert_allclose(x.value, 0.3, rtol=1e-14)


def test_a_warm_start_is_projected_and_leaves_the_last_answer_alone(as_tile):
    x, z, weight = cp.Variable((8, 11)), picture(8, 11), cp.Parameter(nonneg=True, value=0.3)
    problem = solved(minimise(cp.sum_squares(x - z) + weight * cp.tv(x)))
    first, copy = x.value, x.value.copy()
    assert solved(problem).solver_stats.num_iters == 0
    weight.value = 0.1
    assert solved(problem).value == pytest.approx(clarabel(problem).value, rel=2e-6)
    np.testing.assert_array_equal(first, copy)
    solved(problem).variables()[0].value[0, 0] = np.nan
    solved(problem)


def test_threads_give_the_same_answer():
    problems = [models.grey(520, 530) for _ in range(2)]
    for threads, problem in enumerate(problems, 1):
        solved(problem, threads=threads, eps=1e-2)
    np.testing.assert_array_equal(*(problem.variables()[0].value for problem in problems))


def test_a_solve_holds_little_beyond_its_iterates(monkeypatch):
    """The peak comes afterwards, as the objective is evaluated on the user's tree."""
    solved(models.grey(250, 250), eps=0.1)  # Loads the kernels.
    problem, peaks, audit = models.grey(300, 400), [], Compiled.audit

    def measured(*arguments):
        peaks.append(tracemalloc.get_traced_memory()[1] / (300 * 400))
        return audit(*arguments)

    monkeypatch.setattr(Compiled, "audit", measured)
    tracemalloc.start()
    solved(problem, eps=1e-3)
    peaks.append(tracemalloc.get_traced_memory()[1] / (300 * 400))
    tracemalloc.stop()
    assert peaks[0] < 56 and peaks[1] < 88


@pytest.mark.parametrize(("room", "remedy"), [(4e7, "denoise_tv"), (1e8, "Pass client=")])
def test_a_grid_beyond_memory_is_refused_with_the_remedy(room, remedy, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: room)
    with pytest.raises(MemoryError, match=rf"needs about 0\.\d+ GB.*{remedy}"):
        models.masked(1000, 1200).solve(solver="PEDI")
