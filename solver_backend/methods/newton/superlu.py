"""SciPy's sparse LU, which leaks a factor unless the thread that made it also frees it."""

import weakref
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...arrays import Array

Orders = SimpleQueue[tuple[sp.csc_matrix, Future[None]] | None]


class SuperLU:
    """One factor at a time, made and freed by a thread that lives as long as this does."""

    def __init__(self) -> None:
        self._orders, self._held = Orders(), list[Any]()
        self._thread = Thread(target=_serve, args=(self._orders, self._held), daemon=True)
        weakref.finalize(self, self._orders.put, None).atexit = False

    def factor(self, matrix: sp.csc_matrix) -> None:
        try:
            if not self._thread.is_alive():
                self._thread.start()
            self._orders.put((matrix, done := Future[None]()))
            done.result()
        except RuntimeError as error:
            raise np.linalg.LinAlgError("The matrix is singular.") from error

    def solve(self, right: Array) -> Array:
        return np.asarray(self._held[0].solve(right))


def _serve(orders: Orders, held: list[Any]) -> None:
    while order := orders.get():
        held.clear()
        try:
            held.append(splu(order[0], diag_pivot_thresh=0.1))
            order[1].set_result(None)
        except Exception as error:
            order[1].set_exception(error)
        del order  # An error's traceback would keep the owner alive.
    held.clear()
