"""Results of pure functions, kept from one solve to the next."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

Value = TypeVar("Value")
FEW = 4000  # Entries, whose bytes are compared sooner than NumPy is called.


class Kept:
    """`kept(function, *arguments)` is `function(*arguments)`, and is reused for equal arguments.

    A function sees nothing but its arguments, so its result cannot be stale. Each call is compared
    with the one that had its turn in the round before, and what a round does not ask for is freed.
    """

    def __init__(self, earlier: "Kept | None" = None) -> None:
        self._earlier = earlier._calls if earlier else {}
        self._calls: dict[Any, list[tuple[Any, Any]]] = defaultdict(list)

    def __call__(self, function: Callable[..., Value], *arguments: Any) -> Value:
        return self.while_(is_same, arguments, function, *arguments)

    def clear(self) -> None:
        """Free everything, since no round will follow."""
        self._calls.clear()

    def while_(
        self,
        is_alike: Callable[[Any, Any], bool],
        key: Any,
        function: Callable[..., Value],
        *given: Any,
    ) -> Value:
        """For a guess: the earlier result, while `key` is like the one that it was made for."""
        calls, earlier = self._calls[function], self._earlier.get(function, ())
        if len(calls) < len(earlier) and is_alike(earlier[len(calls)][0], key):
            calls.append(earlier[len(calls)])
        else:
            calls.append((key, function(*given)))
        return calls[-1][1]


def is_same(a: Any, b: Any) -> bool:
    """Numbers, arrays and sequences are compared by value, and all else by identity."""
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        if a.shape != b.shape:
            return False
        is_short = a.size <= FEW and a.dtype == b.dtype
        return (is_short and a.tobytes() == b.tobytes()) or bool((a == b).all())
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(is_same, a, b))
    if sp.issparse(a):
        return a.shape == b.shape and not (a != b).nnz
    return isinstance(a, int | float | np.number | slice) and bool(a == b)
