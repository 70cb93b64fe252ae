"""Building the matrix of an operator from its products, if it fits in memory."""

import math
from collections.abc import Callable

import numpy as np

from ... import memory
from ...arrays import ZERO, Array, Sparse, csr

LINEARITY = 1e-6  # The relative change of an entry, between two impulses, that marks it as noise.


def require_matrix(entries: float) -> None:
    remedy = 'Use solver="PEDI" with algorithm="auto", which needs only its products.'
    memory.require(40.0 * entries, f"The matrix of an operator, of {entries:,.0f} entries,", remedy)


def impulse_responses(product: Callable[[Array], Array], count: int, size: int) -> Sparse:
    """The response to each impulse, as a row.

    An FFT inside the product would fill the zeros with rounding. That, unlike a true entry however
    small, does not scale with the impulse.
    """
    indices, data, ends = [], [], [0]
    for impulse in (np.eye(1, count, k)[0] for k in range(count)):
        row = product(impulse)
        sizes = np.abs(row)
        if (is_small := (sizes > 0) & (sizes < ZERO * sizes.max())).any():
            is_noise = np.abs(product(math.e * impulse) / math.e - row) > LINEARITY * sizes
            row[is_small & is_noise] = 0.0
        indices.append(np.flatnonzero(row))
        data.append(row[indices[-1]])
        ends.append(ends[-1] + data[-1].size)
        if len(data) % 100 == 0:
            require_matrix(ends[-1] * count / len(data))
    return csr(np.concatenate(data), np.concatenate(indices), np.array(ends), size)
