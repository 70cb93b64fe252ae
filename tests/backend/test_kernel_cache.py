"""The cache of compiled kernels, on a caller and a callee in two files."""

import errno
import importlib
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from solver_backend.clock import Clock
from solver_backend.kernels import threads

CALLEE = "from solver_backend.kernels.jit import kernel\nSHIFT = {}\n@kernel\ndef f(x): return {}\n"
CALLER = "from callee import f, kernel\n@kernel\ndef g(x): return 2 * f(x)\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write the callee and import the caller afresh. Gives g(1), and whether it was on disk."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)

    def load(shift=1, body="x + SHIFT"):
        (tmp_path / "callee.py").write_text(CALLEE.format(shift, body))
        importlib.invalidate_caches()
        g = importlib.import_module("caller").g
        outcome = g(1), bool(g.stats.cache_hits)
        del sys.modules["caller"], sys.modules["callee"]
        return outcome

    return load


def test_a_change_in_a_callee_or_its_constants_is_noticed(load):
    assert [load(), load()] == [(4, False), (4, True)]
    assert [load(shift=2), load(body="x - SHIFT"), load()] == [(6, False), (0, False), (4, True)]


def test_a_damaged_file_is_replaced(load, tmp_path):
    load()
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:-100])
    assert [load(), load()] == [(4, False), (4, True)]


def test_a_full_disk_is_still_read(load, monkeypatch, tmp_path):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    load()
    before = set(tmp_path.rglob("*"))
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert [load(), load(shift=2), load(shift=2)] == [(4, True), (6, False), (6, False)]
    assert set(tmp_path.rglob("*")) == before


SOLVE = """
import numba, numpy as np
numba.njit(lambda: 0)()  # Numba imports the rest of itself, before the name goes.
del numba.core.{}
from solver_backend import Ball, Block, Form, Quadratic, solve
import caller
form = Form(Quadratic(2, weight=1.0, centre=[3.0, 4.0]), [Block(np.eye(2), Ball(2, 1, 1.0))])
print(caller.g(1), bool(caller.g.stats.cache_hits), *solve(form, algorithm="pdhgm").x.round(2))
"""


def test_numbas_own_cache_serves_if_its_private_api_moves(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1, "x + SHIFT"))
    (tmp_path / "caller.py").write_text(CALLER)
    paths = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(Path(__file__).parents[2])}

    def run(moved):
        command = [sys.executable, "-c", SOLVE.format(moved)]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | paths, text=True)

    assert run("codegen.JITCodeLibrary").split() == ["4", "False", "2.4", "3.2"]
    assert run("caching.NullCache").split() == ["4", "True", "2.4", "3.2"]
    assert not (tmp_path / "pedi").exists()


def test_the_installed_numba_needs_no_fallback(load, tmp_path):
    load()
    assert any((tmp_path / "cache" / "pedi").iterdir())


def test_work_goes_on_where_no_thread_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    threads._executor.cache_clear()
    seen = []
    threads.run_all(seen.append, [(1,), (2,), (3,)])
    assert Clock(60).wait_for(lambda: seen, work=1e12) == [1, 2, 3]
    monkeypatch.undo()
    threads.run_all(seen.append, [(4,), (5,)])
    assert sorted(seen) == [1, 2, 3, 4, 5]
