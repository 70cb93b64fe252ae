"""The process around a solve: its threads, those of BLAS, and its exit."""

import subprocess
import sys
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from solver_backend.kernels.threads import threaded_blas, using_threads


def printed_by(script):
    command, root = [sys.executable, "-c", script], Path(__file__).parent
    while not (root / "solver_backend").exists():
        root = root.parent
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, timeout=100)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def most_blas_threads():
    return max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")


def test_overlapping_solves_share_blas_and_restore_it():
    with threadpool_limits(3, "blas"):
        before = most_blas_threads()
        with using_threads(2):
            first, second = threaded_blas(1e12), threaded_blas(1e12)
            first.__enter__()
            second.__enter__()
            first.__exit__(None, None, None)
            assert most_blas_threads() == min(2, before)
            second.__exit__(None, None, None)
            assert most_blas_threads() == 1
        assert most_blas_threads() == before


def test_work_is_shared_in_a_thread_that_outlives_main():
    script = """
import threading
from solver_backend.kernels.threads import run_all
def work():
    threading.main_thread().join()
    print(run_all(pow, [(2, 3), (3, 2)]))
threading.Thread(target=work).start()
"""
    assert printed_by(script) == "[8, 9]"


def test_a_call_that_the_time_limit_abandons_ends_before_the_process():
    script = """
import time
from solver_backend.clock import Clock, OutOfTime
def factorise():
    time.sleep(0.5)
    print("ended")
try:
    Clock(0.0).wait_for(factorise, work=1e12)
except OutOfTime:
    print("abandoned")
"""
    assert printed_by(script).split() == ["abandoned", "ended"]
