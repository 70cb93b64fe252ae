"""The decorators that every kernel is compiled with."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

try:
    from .cache import cached_njit
except (ImportError, AttributeError):  # Numba's private API has changed.

    def cached_njit(function: Any, is_helper: bool, **options: Any) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # Numba has found no folder that it can write.
            return njit(**options)(function)


Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, fastmath: Any = False, is_helper: bool = False) -> Function:
    # NumPy's error model drops the test for division by zero, which would stop vectorisation.
    return cached_njit(function, is_helper, fastmath=fastmath, nogil=True, error_model="numpy")


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, so that splitting a range does not change a result."""
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """Compile with sums in any order, so that they vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, which needs no wrapper for Python."""
    return _compiled(function, is_helper=True)
