"""One problem in tiles, on a real cluster of processes."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time

import cvxpy as cp
import dask.array as da
import grid_models as models
import numpy as np
import pytest
import zarr
from conftest import assert_matches_clarabel, clarabel, solved
from distributed import Client, LocalCluster
from grid_models import minimise, picture

import pedi_model
from solver_backend import denoise_tv
from solver_backend.distributed import cluster, cuts
from solver_backend.distributed.survey import Survey
from solver_backend.distributed.tile import Tile
from solver_backend.distributed.tiles import OneTile

WORKERS = 2


@pytest.fixture(scope="module")
def shared():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 60}
    with (
        LocalCluster(n_workers=WORKERS, dashboard_address=None, **options) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client
        client.wait_for_workers(WORKERS, timeout=120)  # Closing times out on one that restarts.


@pytest.fixture
def client(shared):
    """Every test must leave the cluster empty."""
    shared.wait_for_workers(WORKERS, timeout=60)
    yield shared
    gc.collect()
    assert_empty(shared)


def assert_empty(client):
    deadline = time.monotonic() + 10
    while client.cluster.scheduler.tasks or any(client.run(held).values()):
        assert time.monotonic() < deadline, list(client.cluster.scheduler.tasks)
        time.sleep(0.02)


def held(dask_worker=None):
    return len(dask_worker.data)


held.__module__ = "__main__"  # So that it is sent by value.


@pytest.mark.parametrize(
    "model", [models.colour, models.volume, models.bounded, models.masked, models.by_matrices]
)
def test_tiles_match_clarabel(model, client):
    problem = model(64, 6)
    assert_matches_clarabel(problem, client=client)
    assert problem.solver_stats.extra_stats["kernel"] == "tiled stencil"


@pytest.mark.parametrize("shape", [(33, 8), (6, 18)])
def test_tiles_take_the_steps_of_the_whole_grid(shape, client, monkeypatch):
    """With several tiles on each worker, and a round that uses up its halo before the sums."""
    monkeypatch.setattr(cuts, "THINNEST", 4)
    monkeypatch.setattr(cluster, "cut", lambda outline, *_: cuts.cut(outline, 4, np.inf))
    tile = Tile.of(pedi_model.canonicalize(models.weighted(*shape)))
    whole = OneTile(tile, Survey.of(tile), None)
    tiles = cluster.Cluster(cuts.Outline.of(tile), client, None)
    for one in (whole, tiles):
        one.advance(np.tile([0.12, 0.0, 1.0, 1.0, 1.5, 1.5], (3 * tiles.depth, 1)))
    sums = [np.array(one.read(Tile.sums, whole.survey.box)) for one in (whole, tiles)]
    assert len(sums[1]) == 4
    np.testing.assert_allclose(sums[1].sum(axis=0), sums[0][0], rtol=1e-12)
    for part in (Tile.x, Tile.y):
        np.testing.assert_array_equal(tiles.whole(part), whole.whole(part))
    tiles.close()


@pytest.mark.parametrize(
    ("extra", "options", "reason"),
    [
        (lambda x: [cp.sum_squares(picture(4, 8) @ x)], {}, "couple several unknowns"),
        (lambda x: [0, cp.sum(x) == 1], {}, "not a bound on single entries"),
        (lambda x: [cp.normNuc(x)], {}, "differences between neighbours"),
        (lambda x: [0], {"algorithm": "newton"}, "does not run in tiles"),
    ],
)
def test_what_cannot_be_tiled_is_refused(extra, options, reason, client):
    x = cp.Variable((8, 8))
    cost, *constraints = extra(x)
    problem = minimise(cp.sum_squares(x - picture(8, 8)) + cp.tv(x) + cost, *constraints)
    with pytest.raises(cp.SolverError, match=reason):
        problem.solve(solver="PEDI", client=client, **options)
    assert x.value is None


def test_a_client_must_be_an_open_one(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(ValueError, match="that is open"):
        models.grey(8, 8).solve(solver="PEDI", client=closed)
    with pytest.raises(ValueError, match=r"client must be a dask\.distributed\.Client"):
        models.grey(8, 8).solve(solver="PEDI", client=2)


def test_callbacks_and_limits(client, capsys):
    problem, seen = models.grey(32, 6), []
    (x,) = problem.variables()
    with pytest.warns(UserWarning):
        problem.solve(solver="PEDI", client=client, eps=0, max_iters=21, verbose=True)
        assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 21)
        assert "tiled stencil" in capsys.readouterr().out
        problem.solve(solver="PEDI", client=client, eps=0, time_limit=0.2)
        assert problem.status == "user_limit"
        options = {"check_every": 3, "callback": lambda now: seen.append(now) or len(seen) == 2}
        problem.solve(solver="PEDI", client=client, progress=True, **options)
    assert (problem.status, [now.iteration for now in seen]) == ("user_limit", [3, 6])
    assert seen[-1].objective == pytest.approx(problem.value, rel=1e-12)
    np.testing.assert_array_equal(seen[-1].x, x.value.ravel("F"))


def test_ctrl_c_leaves_nothing_even_while_its_traceback_is_held(client, request):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell may ignore it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    timer = threading.Timer(0.1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    options = {"eps": 0, "callback": lambda now: timer.start() if now.iteration == 50 else None}
    with pytest.raises(KeyboardInterrupt) as caught:
        models.grey(32, 6).solve(solver="PEDI", client=client, check_every=50, **options)
    assert_empty(client)
    assert caught.traceback


def test_zarr_goes_to_zarr(client, tmp_path):
    z, known = picture(6, 20, 5, 2).astype(np.float32), models.uniform(6, 20, 5, 1) < 0.8
    stored = da.from_array(np.where(known, z, np.nan), chunks=(4, 8, 5, 1))
    stored.to_zarr(tmp_path / "in")
    data = da.from_zarr(tmp_path / "in")
    answer = denoise_tv(data, 0.05, fidelity=known, lower=0.3, channel_axis=-1, client=client)
    client.compute(answer.to_zarr(tmp_path / "out", compute=False)).result()
    found = zarr.open_array(tmp_path / "out")[:]

    x = cp.Variable(z.size)
    index, fit = np.arange(z.size).reshape(z.shape), cp.square(x - z.ravel())
    ahead = [index.take(np.r_[1:n, n - 1], axis) for axis, n in enumerate(z.shape[:3])]
    steps = [x[to[..., k].ravel()] - x[index[..., k].ravel()] for to in ahead for k in (0, 1)]
    cost = np.repeat(known, 2) @ fit / 2 + 0.05 * cp.sum(cp.norm(cp.vstack(steps), axis=0))
    best = clarabel(minimise(cost, x >= 0.3)).value
    x.value = found.ravel()
    assert (answer.chunks, found.min()) == (data.chunks, 0.3)
    assert cost.value == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize(("shape", "axis"), [((70,), None), ((3, 1, 40), 0), ((1, 1), None)])
def test_arrays_of_any_shape_keep_their_sums(shape, axis, client):
    """Differences ignore a constant, so the residuals of each channel add up to zero."""
    z = picture(*shape)
    x = denoise_tv(da.from_array(z, 9), 0.2, channel_axis=axis, client=client, eps=1e-10)
    found = client.compute(x).result()
    np.testing.assert_allclose(found.sum(axis=-1), z.sum(axis=-1), atol=1e-4)
    assert np.abs(np.diff(found)).sum() <= np.abs(np.diff(z)).sum() / 3


def test_bad_arrays_are_refused_and_a_limit_is_reported(client):
    z = da.from_array(picture(20, 6), chunks=5)
    for change, message in [
        ({"data": da.where(z > 1, np.nan, z)}, "NaN in the data"),
        ({"weight": -1}, "negative value in the weight"),
        ({"fidelity": np.ones(5)}, "fidelity has the shape"),
        ({"lower": 1, "upper": 0}, "lower <= upper"),
    ]:
        with pytest.raises(ValueError, match=message):
            denoise_tv(**{"data": z, "weight": 0.1, "client": client} | change)
    with pytest.warns(UserWarning, match="user_limit"):
        denoise_tv(z, 0.1, client=client, max_iters=2)


def test_tiles_are_thinner_where_memory_is_short():
    x = cp.Variable((400, 300))
    form = pedi_model.canonicalize(minimise(cp.sum_squares(x - picture(400, 300)) + cp.tv(x)))
    outline = cuts.Outline.of(Tile.of(form))
    assert [len(cuts.cut(outline, 2, limit).own) for limit in (np.inf, 3e7)] == [2, 6]
    with pytest.raises(MemoryError, match="larger workers"):
        cuts.cut(outline, 2, 1e5)


def test_dask_is_imported_late():
    code = "import sys, solver_backend; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_late_death_costs_only_the_rounds_since_the_checkpoint(client, monkeypatch):
    rounds, graph, run = [], [], cluster.Cluster._run
    monkeypatch.setattr(cluster.Cluster, "_run", lambda *both: rounds.append(1) or run(*both))
    monkeypatch.setattr(cluster, "CHECKPOINT_ITERATIONS", 0)
    monkeypatch.setattr(cluster, "CHECKPOINT_ROUNDS", 4)
    monkeypatch.setattr(cluster, "RESTART_SECONDS", 0.1)
    calm, struck = (models.masked(32, 6) for _ in range(2))
    solved(calm, client=client, eps=1e-4)
    needed, victims = len(rounds), [min(client.run(os.getpid).values())]
    rounds.clear()

    def strike(now):
        graph.append(len(client.cluster.scheduler.tasks))
        if victims and len(rounds) > 0.65 * needed:
            os.kill(victims.pop(), signal.SIGKILL)

    solved(struck, client=client, eps=1e-4, callback=strike)
    assert not victims
    assert 14 < needed <= len(rounds) < 1.6 * needed
    assert max(graph) < 8 * 6 * WORKERS
    np.testing.assert_array_equal(struck.variables()[0].value, calm.variables()[0].value)
    assert struck.value == pytest.approx(clarabel(struck).value, rel=1e-4)
