"""Projections of a sequence of like matrices onto the semidefinite cone."""

from scipy.linalg.lapack import dsyevd, dsyevr

from ..arrays import Array
from .semidefinite import Semidefinite

FEW = 1 / 7  # The share of the eigenvectors that cost as much one by one as all do together.


class RankedProjection:
    """If the last matrix had few eigenvalues of one sign, only those are sought in the next."""

    def __init__(self, cone: Semidefinite) -> None:
        self.cone, self._rank = cone, cone.order // 2
        self._entries = cone.order * cone.rows + cone.columns

    def __call__(self, x: Array) -> Array:
        cone, n = self.cone, self.cone.order
        if cone.count > 1:
            return cone.project(x)
        sign = 1.0 if 2 * self._rank <= n else -1.0
        X = (sign * x / cone.factor).take(cone.place).T
        if min(self._rank, n - self._rank) <= FEW * n:
            values, V, found, _, has_failed = dsyevr(X, range="V", vl=0.0, vu=1e300, overwrite_a=1)
            at = slice(found)
        else:
            values, V, has_failed = dsyevd(X, overwrite_a=1)
            at = slice(values.searchsorted(0.0), n)
        if has_failed:
            return cone.project(x)
        values, V = values[at], V[:, at]
        self._rank = values.size if sign > 0 else n - values.size
        part = (V * values @ V.T).take(self._entries) * cone.factor
        return part if sign > 0 else x + part
