"""Conic constraints on sparse rows over (1, s, u), from which each loss builds its epigraph."""

import numpy as np
import scipy.sparse as sp

from ...arrays import Sparse, as_sparse, selection
from ..sets import DualSet, ExponentialCone, PowerCone


def variables(*sizes: int) -> list[Sparse]:
    """The rows of a vector of ones as long as s, of s, and of each vector of extra unknowns."""
    ends = np.cumsum([1, *sizes])
    _, *spans = np.split(np.arange(ends[-1]), ends[:-1])
    return [selection(span, int(ends[-1])) for span in (np.zeros(sizes[0], int), *spans)]


def exponential_cone(t: Sparse, p: Sparse, r: Sparse) -> tuple[Sparse, DualSet]:
    """p exp(t / p) <= r."""
    return _triples(p, r, t), ExponentialCone(t.shape[0])


def power_cone(p: Sparse, r: Sparse, t: Sparse, alpha: float) -> tuple[Sparse, DualSet]:
    """|t| <= p^alpha r^(1 - alpha)."""
    return _triples(p, r, t), PowerCone(np.full(t.shape[0], alpha))


def _triples(p: Sparse, r: Sparse, t: Sparse) -> Sparse:
    order = np.arange(3 * t.shape[0]).reshape(3, -1).T.ravel()
    return as_sparse(sp.vstack([p, r, t], "csr")[order])
