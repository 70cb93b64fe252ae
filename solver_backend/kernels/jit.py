"""The decorators that every kernel is compiled with."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, **options: Any) -> Function:
    # NumPy's error model drops the test for division by zero, which would stop vectorisation.
    # No kernel allocates, so none needs reference counts, which threads would contend for.
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    compiled = njit(**options)(function)
    compiled._cache = KernelCache(compiled)
    return compiled


def kernel(function: Function) -> Function:
    """Strict IEEE arithmetic: the result does not depend on how a range is split."""
    return _compiled(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """Free to reorder sums, so that they vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def helper(function: Function) -> Function:
    """Called only from kernels, which saves compiling its wrapper for Python."""
    return _compiled(function, fastmath=False, no_cpython_wrapper=True)
