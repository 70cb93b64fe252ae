"""Compiled kernels on disk, in files that are named after all that went into them.

Numba's own cache misses a change in a callee from another file, fails on a full disk, and keeps
an index that processes race to write. Here a file is either whole and right, or not there.
"""

import contextlib
import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

LONG = 1.0  # Seconds of compiling, after which the user is told.

logger = logging.getLogger("pedi")


def folders() -> list[Path]:
    """All are read, and the first that can be is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "pedi")]
    return [Path(__file__).with_name("__pycache__"), Path(AppDirs("pedi", False).user_cache_dir)]


class KernelCache(NullCache):
    """The compiled versions of one kernel, for each signature and processor."""

    _spent = 0.0
    _began: list[float] = []  # noqa: RUF012  Of each compilation under way. Numba holds a lock.

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel
        self.name = f"{kernel.py_func.__module__}.{kernel.py_func.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        for folder in folders():
            with contextlib.suppress(Exception):  # Whatever is wrong with it, compile afresh.
                saved = (folder / self._file(signature, context.codegen())).read_bytes()
                if hashlib.sha256(saved[32:]).digest() == saved[:32]:
                    return CompileResult._rebuild(context, *pickle.loads(saved[32:]))
        self._began.append(now := time.perf_counter())
        if KernelCache._spent + now - self._began[0] > LONG:
            _announce()
        return None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        began = self._began.pop()
        KernelCache._spent += 0.0 if self._began else time.perf_counter() - began
        if result.library.has_dynamic_globals:
            return
        name, saved = self._file(signature, result.codegen), dumps(result._reduce())
        for folder in folders():
            with contextlib.suppress(OSError):
                _write(folder / name, hashlib.sha256(saved).digest() + saved)
                return

    def _file(self, signature: Any, codegen: Any) -> str:
        versions = (sys.implementation.cache_tag, numba.__version__, np.__version__)
        inputs = repr((_fingerprint(self.kernel), signature, codegen.magic_tuple(), versions))
        return f"{self.name}.{hashlib.sha256(inputs.encode()).hexdigest()[:24]}.nbc"


@cache
def _announce() -> None:
    logger.warning(
        "PEDI is compiling kernels, which takes a few seconds. They are kept for later solves. "
        "`python -m pedi_model.precompile` compiles them all at once."
    )


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(content)
        draft.replace(path)


@cache
def _fingerprint(kernel: Any) -> str:
    """A digest of the kernel's code and options, and of every kernel and constant that it names."""
    function = kernel.py_func
    options = sorted((key, _plain(value)) for key, value in kernel.targetoptions.items())
    enclosed = inspect.getclosurevars(function).nonlocals
    contents = _contents(function.__code__, function.__globals__ | dict(enclosed))
    parts = [options, function.__defaults__, *contents]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _contents(code: CodeType, names: dict[str, Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _contents(constant, names) if isinstance(constant, CodeType) else [constant]
    named = [names.get(name) for name in code.co_names + code.co_freevars]
    modules = [vars(one) for one in named if isinstance(one, ModuleType) and one is not np]
    for value in named + [module.get(name) for module in modules for name in code.co_names]:
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            yield code.co_name if value.py_func.__code__ is code else _fingerprint(value)
        elif isinstance(value, int | float | tuple | np.number | np.ndarray):
            yield _plain(value)


def _plain(value: Any) -> Any:
    """With a `repr` that is exact, and the same in every process."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    return sorted(value) if isinstance(value, set) else value
