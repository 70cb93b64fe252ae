"""Problems that are read as grids and solved with no form, here at sizes that would not be."""

import tracemalloc

import cvxpy as cp
import grid_models as models
import numpy as np
import pytest
from conftest import assert_matches_clarabel, clarabel, solved
from grid_models import minimise, picture

import pedi_model
from solver_backend import memory
from solver_backend.certificate.certificate import Certifier
from solver_backend.certificate.grid import certify_sums
from solver_backend.grid.survey import Survey
from solver_backend.grid.tile import Tile
from solver_backend.grid.tiles import OneTile
from solver_backend.problem.form import Point


@pytest.fixture
def as_grid(monkeypatch):
    """Grids of any size are taken, and compiling a form fails."""
    monkeypatch.setattr("pedi_model.grids.solving.SMALL", 0)
    monkeypatch.setattr("solver_backend.run.grid.LARGE", 0)
    monkeypatch.setattr("pedi_model.interface.compile_problem", None)


def read(problem):
    return pedi_model.grids.read_grid(problem, {}, 0)


@pytest.mark.parametrize("model", [*models.TILED, models.smooth])
def test_spellings_match_clarabel(model, as_grid):
    assert_matches_clarabel(model(8, 11))


@pytest.mark.parametrize("model", [*models.TILED, models.smooth])
def test_the_gap_bounds_the_error_at_every_check(model, as_grid):
    problem, history = model(8, 11), pedi_model.History()
    best = clarabel(problem).value
    solved(problem, callback=history)
    for now in history.records:
        assert abs(now["objective"] - best) <= (now["gap"] + 1e-8) * abs(now["objective"])


def test_the_sums_give_the_certificate_of_the_form():
    problem = models.colour(7, 9)
    model = read(problem)
    tiles = OneTile(model.grid, Survey.of(model.grid), None)
    tiles.advance(np.tile([0.1, 0.0, 1.0, 1.0, 1.0, 1.0], (3, 1)))
    [sums] = tiles.read(Tile.sums, np.tile([-np.inf, np.inf], (3, 1)))
    y = np.concatenate([one[:-1, :-1].ravel("F") for one in tiles.whole(Tile.y)])
    wanted = Certifier(pedi_model.canonicalize(problem))(
        Point(model.flat(tiles.whole(Tile.x)), [y])
    )
    found = certify_sums(sums, 0.0, None, 1e-6)
    assert wanted.gap > 1e-3
    assert (found.objective, found.gap) == pytest.approx((wanted.objective, wanted.gap), rel=1e-12)


OTHERS = {
    "second differences": lambda x, z: [cp.tv(x) + cp.norm1(cp.diff(x, 2))],
    "sums": lambda x, z: [cp.tv(x) + cp.norm1(x[1:] + x[:-1])],
    "an offset": lambda x, z: [cp.tv(x - z)],
    "a stride": lambda x, z: [cp.tv(x[::2])],
    "a flip": lambda x, z: [cp.tv(x) + cp.norm1(x - x[::-1])],
    "a transpose": lambda x, z: [cp.tv(x) + cp.norm1(x - x.T)],
    "a cut axis": lambda x, z: [cp.tv(cp.reshape(x, (4, 9), order="F"))],
    "a linear cost": lambda x, z: [cp.tv(x) + cp.sum(x)],
    "a broadcast": lambda x, z: [cp.tv(x) + cp.sum_squares(x[:1] - z)],
    "a 3-norm": lambda x, z: [cp.sum(cp.pnorm(cp.vstack(models.gradient(x)), 1.5))],
    "mixed orders": lambda x, z: [
        cp.sum(cp.norm(cp.vstack([models.gradient(x)[0], models.gradient(x, "C")[1]]), axis=0))
    ],
    "a coupling constraint": lambda x, z: [cp.tv(x), cp.sum(x) == 1],
    "crossed bounds": lambda x, z: [cp.tv(x), x >= 1, x <= z],
    "a false row": lambda x, z: [cp.tv(x), cp.multiply(z > 0.5, x) == z],
    "NaN": lambda x, z: [cp.tv(x) + cp.sum_squares(x - np.where(z > 0.5, z, np.nan))],
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_problems_are_left_to_the_form(name):
    x, z = cp.Variable((6, 6)), picture(6, 6)
    cost, *constraints = OTHERS[name](x, z)
    assert read(minimise(cp.sum_squares(x - z) + cp.tv(x)))
    assert read(minimise(cp.sum_squares(x - z) + cost, *constraints)) is None


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-9), (0, 1e9), (1e7, 1)])
def test_units_and_offsets_change_nothing(offset, unit, as_grid):
    x, z, known = cp.Variable((8, 11)), picture(8, 11), models.uniform(8, 11) < 0.6
    fit = cp.sum_squares(cp.multiply(known, x - (offset + unit * z)))
    value = solved(minimise(fit + 0.1 * unit * cp.tv(x))).value
    assert value / unit**2 == pytest.approx(clarabel(models.masked(8, 11)).value, rel=2e-6)


@pytest.mark.parametrize("noise", [0, 1e-16])
def test_an_optimum_of_zero_is_certified(noise, as_grid):
    x = cp.Variable((8, 11))
    solved(minimise(cp.sum_squares(x - (0.3 + noise * picture(8, 11))) + cp.tv(x)), max_iters=50)
    np.testing.assert_allclose(x.value, 0.3, rtol=1e-14)


def test_a_warm_start_is_projected_and_leaves_the_last_answer_alone(as_grid):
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


def test_a_solve_holds_little_beyond_its_iterates():
    solved(models.grey(250, 250), eps=0.1)  # Loads the kernels.
    problem = models.grey(300, 400)
    data, chain, _ = problem.get_problem_data("PEDI")
    tracemalloc.start()
    chain.solve_via_data(problem, data, solver_opts={"eps": 1e-3})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 56 * 300 * 400


@pytest.mark.parametrize(("room", "remedy"), [(4e7, "denoise_tv"), (1e8, "Pass client=")])
def test_a_grid_beyond_memory_is_refused_with_the_remedy(room, remedy, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: room)
    with pytest.raises(MemoryError, match=rf"needs about 0\.\d+ GB.*{remedy}"):
        models.masked(1000, 1200).solve(solver="PEDI")
