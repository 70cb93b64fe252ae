"""Other libraries' workers, which never import PEDI, and other solvers' options."""

import copy
import importlib
import logging
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import cvxpy as cp
import joblib
import pytest
from sklearn.base import BaseEstimator, clone

import pedi_model
from pedi_model import PEDI

# Source, so that the worker does not import this file, and PEDI with it.
SOLVE = (
    "(lambda cp: cp.Problem(cp.Minimize(cp.square(cp.Variable(nonneg=True) + 2)))"
    ".solve(solver=solver))(__import__('cvxpy'))"
)


@contextmanager
def spawned():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda *call: pool.submit(*call).result()


@contextmanager
def with_joblib():
    with joblib.Parallel(2) as parallel:
        yield lambda function, *arguments: parallel([joblib.delayed(function)(*arguments)])[0]


@contextmanager
def with_dask():
    from dask.distributed import Client

    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        yield lambda *call: client.submit(*call, pure=False).result()


class Estimator(BaseEstimator):
    def __init__(self, solver):
        self.solver = solver


@pytest.mark.parametrize("worker", [spawned, with_joblib, with_dask])
def test_the_name_registers_the_solver_in_a_worker(worker):
    with worker() as call:
        with pytest.raises(cp.SolverError, match="not installed"):
            call(eval, SOLVE, {"solver": "PEDI"})
        assert call(eval, SOLVE, {"solver": clone(Estimator(PEDI)).solver}) == pytest.approx(4)


def test_a_library_that_was_imported_first_learns_of_the_solver(monkeypatch):
    library = SimpleNamespace(INSTALLED_SOLVERS=["SCS"])
    monkeypatch.setitem(sys.modules, "skfolio.optimization.convex._base", library)
    importlib.reload(pedi_model)
    assert library.INSTALLED_SOLVERS == ["SCS", "PEDI"]


def test_the_name_is_a_string():
    assert PEDI == "PEDI" and PEDI in cp.installed_solvers() and repr(PEDI) == "'PEDI'"
    assert type(copy.deepcopy(PEDI)) is type(PEDI)


def test_the_tuning_of_other_solvers_is_accepted_and_mentioned(caplog, capsys):
    problem = cp.Problem(cp.Minimize(cp.square(cp.Variable(nonneg=True) + 2)))
    with caplog.at_level(logging.INFO, "pedi"):
        assert problem.solve(solver=PEDI, polish=True, use_indirect=False, solver_verbose=True) == 4
    for log in (caplog.text, capsys.readouterr().out):
        assert "do nothing in PEDI: polish, use_indirect" in log
    with pytest.raises(ValueError, match="no option 'polsh'"):
        problem.solve(solver=PEDI, polsh=True)
