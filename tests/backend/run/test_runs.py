"""Limits, callbacks, interruptions, threads, forks and restricted machines."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from conftest import clarabel
from threadpoolctl import threadpool_info

import pedi_model

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and fork")
ALGORITHMS = ["auto", "recentred", "newton", "pedi", "pdhgm", "dual_fb"]


def denoising(shape=(37, 53), seed=0, weight=0.2):
    z, x = np.random.default_rng(seed).random(shape), cp.Variable(shape)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + weight * cp.tv(x))), x, z


def answer(seed, **options):
    problem, x, _ = denoising((300, 400), seed, weight=0.05)
    problem.solve(solver="PEDI", **options)
    assert problem.status == "optimal"
    return x.value


def run_script(source, **environment):
    root = str(Path(__file__).parents[3])
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(source)],
        env=os.environ | {"PYTHONPATH": root} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("shape", [(2, 90), (90, 2), (37, 53)])
@pytest.mark.parametrize("eps", [1e-2, 1e-4, 1e-6])
def test_the_gap_bounds_the_errors_in_the_objective_and_in_x(shape, eps):
    problem, x, _ = denoising(shape)
    optimum, solution = clarabel(problem).value, x.value.copy()
    problem.solve(solver="PEDI", algorithm="recentred", eps=eps)
    gap = problem.solver_stats.extra_stats["gap"]
    assert problem.status == "optimal" and gap <= eps
    assert -1e-8 <= problem.value - optimum <= gap * problem.value + 1e-8
    assert np.sum((x.value - solution) ** 2) <= 2 * gap * problem.value + 1e-8


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_at_max_iters_the_variables_hold_the_last_iterate(algorithm):
    (problem, x, z), seen = denoising(), []
    problem.solve(solver="PEDI", algorithm=algorithm, max_iters=3, callback=seen.append)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 3)
    assert np.array_equal(x.value.ravel(order="F"), seen[-1].x) and not np.allclose(x.value, z)
    assert problem.value == pytest.approx(seen[-1].objective)


def test_eps_of_zero_runs_to_max_iters():
    problem, _, _ = denoising((5, 6))
    problem.solve(solver="PEDI", algorithm="recentred", eps=0, max_iters=700)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 700)


def test_time_limit_ends_a_run_that_would_not_end():
    problem, x, _ = denoising((200, 200))
    problem.solve(solver="PEDI", algorithm="pdhgm", eps=0, max_iters=10**9, time_limit=0.5)
    assert problem.status == "user_limit" and np.isfinite(x.value).all()


def test_a_callback_stops_the_solve():
    problem, _, _ = denoising()
    problem.solve(solver="PEDI", check_every=5, callback=lambda now: now.iteration >= 10)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 10)


def test_table_bar_and_history_see_the_same_checks(capsys):
    problem, _, _ = denoising()
    history = pedi_model.History()
    problem.solve(solver="PEDI", verbose=True, progress=True, callback=history, eps=1e-6)
    printed, iterations = capsys.readouterr(), [record["iteration"] for record in history.records]
    rows = [line.split("|") for line in printed.out.splitlines() if line.count("|") == 6]
    assert [int(row[0]) for row in rows[1:]] == iterations
    assert iterations[-1] == problem.solver_stats.num_iters and "100%" in printed.err
    assert list(history.plot().lines[0].get_xdata()) == iterations


def test_auto_hands_an_ill_conditioned_problem_to_newton():
    z, x = np.random.default_rng(0).standard_normal(5000).cumsum(), cp.Variable(5000)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z) + 1e3 * cp.norm1(cp.diff(x, 2))))
    history = pedi_model.History()
    problem.solve(solver="PEDI", callback=history)
    assert history.records[0]["algorithm"] == "recentred"
    assert (problem.status, problem.solver_stats.extra_stats["algorithm"]) == ("optimal", "newton")


@on_linux
def test_ctrl_c_leaves_the_problem_usable():
    problem, _, _ = denoising((60, 80))
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))

    def press_once(now):
        if timer.ident is None:
            timer.start()

    endless = {"algorithm": "recentred", "eps": 0, "max_iters": 10**9}
    with pytest.raises(KeyboardInterrupt):
        problem.solve(solver="PEDI", callback=press_once, **endless)
    assert problem.solve(solver="PEDI") == pytest.approx(clarabel(problem).value, rel=2e-6)


def test_solves_in_several_threads_equal_solves_in_one():
    before = threadpool_info()
    expected = [answer(seed, threads=1) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda seed: answer(seed, threads=1 + seed), range(4)))
    assert all(map(np.array_equal, answers, expected))
    assert threadpool_info()[: len(before)] == before


@on_linux
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_solves_with_threads_of_its_own():
    expected = answer(0, threads=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(answer, (0,), {"threads": 2}).get(120), expected)


def test_import_compiles_nothing_and_a_solve_needs_no_writable_cache():
    printed = run_script(
        """
        from numba.core import event

        with event.install_recorder("numba:compile") as compilations:
            import cvxpy as cp, pedi_model
        x = cp.Variable(2)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 4]) + 2 * cp.norm(x)))
        print(len(compilations.buffer), round(problem.solve(solver="PEDI"), 6))
    """,
        NUMBA_CACHE_DIR=os.path.join(os.devnull, "cache"),
    )
    assert printed.split() == ["0", "9.0"]


@on_linux
def test_work_beyond_a_memory_cap_is_refused():
    printed = run_script("""
        import resource, cvxpy as cp, numpy as np, psutil, pedi_model

        def attempt(side, **options):
            z, x = np.random.default_rng(0).random((side, side)), cp.Variable((side, side))
            problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z) + 0.1 * cp.tv(x)))
            try:
                problem.solve(solver="PEDI", threads=1, **options)
                print(problem.status)
            except MemoryError as error:
                print("refused" if "GB is available" in str(error) else error)

        attempt(20, algorithm="newton")
        cap = psutil.Process().memory_info().vms + 600_000_000
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        attempt(3000)
        attempt(600, algorithm="newton")
        attempt(600)
    """)
    assert printed.splitlines() == ["optimal", "refused", "refused", "optimal"]
