"""Every use of Numba's private API: a disk cache of kernels, keyed by a digest of their code.

Numba's own cache misses a change in a callee from another file, fails on a full disk, and keeps
an index that processes race to write. Here each file is written atomically, with a checksum.
Importing this module fails if the API has changed, and `jit` then uses Numba's own cache.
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
from typing import Any, ClassVar

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

NOTICE_SECONDS = 1.0  # The user is told once compiling has taken this long.
# These are used only as a kernel compiles, which would be too late to fall back.
_REQUIRED = (
    CompileResult._rebuild, CompileResult._reduce, CompileResult.codegen, CompileResult.library,
    JITCodeLibrary.has_dynamic_globals, JITCPUCodegen.magic_tuple, NullCache.load_overload,
    NullCache.save_overload, CPUTargetOptions._nrt, CPUTargetOptions.no_cfunc_wrapper,
    CPUTargetOptions.no_cpython_wrapper, numba.njit(lambda: None)._cache,
)  # fmt: skip

logger = logging.getLogger("pedi")


def cached_njit(function: Any, is_helper: bool, **options: Any) -> Any:
    """Compile on first use, through a `KernelCache`. A helper cannot be called from Python."""
    # No kernel allocates, so none needs reference counts, which threads would contend for.
    options.update(_nrt=False, no_cfunc_wrapper=True)
    if is_helper:
        options.update(no_cpython_wrapper=True)
    kernel = numba.njit(**options)(function)
    kernel._cache = KernelCache(kernel)
    return kernel


def _folders() -> list[Path]:
    """List the cache's folders. All are read, and the first writable one is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "pedi")]
    return [Path(__file__).with_name("__pycache__"), Path(AppDirs("pedi", False).user_cache_dir)]


class KernelCache(NullCache):
    """The compiled versions of one kernel, for each signature and processor."""

    # Numba compiles under a lock, so these need none.
    _spent = 0.0
    _began: ClassVar[list[float]] = []  # The start time of each nested compilation.

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel
        self.name = f"{kernel.py_func.__module__}.{kernel.py_func.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        for folder in _folders():
            with contextlib.suppress(Exception):  # Whatever is wrong with it, compile afresh.
                saved = (folder / self._file(signature, context.codegen())).read_bytes()
                if hashlib.sha256(saved[32:]).digest() == saved[:32]:
                    return CompileResult._rebuild(context, *pickle.loads(saved[32:]))
        self._began.append(now := time.perf_counter())
        if KernelCache._spent + now - self._began[0] > NOTICE_SECONDS:
            _announce()
        return None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        began = self._began.pop()
        KernelCache._spent += 0.0 if self._began else time.perf_counter() - began
        if result.library.has_dynamic_globals:
            return
        name, saved = self._file(signature, result.codegen), dumps(result._reduce())
        for folder in _folders():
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
        if isinstance(value, Dispatcher):
            yield code.co_name if value.py_func.__code__ is code else _fingerprint(value)
        elif isinstance(value, int | float | tuple | np.number | np.ndarray):
            yield _plain(value)


def _plain(value: Any) -> Any:
    """Convert to a value whose `repr` is exact, and the same in every process."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    return sorted(value) if isinstance(value, set) else value
