"""Block coordinate ascent on the determinant of a matrix whose entries lie in intervals."""

from ..arrays import Array
from .jit import summing_kernel


@summing_kernel
def ascend(
    W: Array, lower: Array, upper: Array, beta: Array, tolerance: float, most: int,
    most_work: float, fit: Array,
) -> float:  # fmt: skip
    """Maximise det W over each row in turn, off its unit diagonal. Returns the work.

    The best row j is W beta[j], for the solution of a lasso. That is found by at most `most`
    passes of coordinate descent, until no entry of beta[j] moves by `tolerance`. The sweep is
    cut short once its work passes `most_work`.
    """
    n, work = fit.size, 0.0
    for j in range(n):
        own, low, high = beta[j], lower[j], upper[j]
        for i in range(n):
            fit[i] = 0.0
        for turn in range(most + 1):  # The first turn only adds up the fit.
            moved = 0.0
            for k in range(n):
                change = own[k]
                if turn and k != j:
                    rest = fit[k] - own[k]
                    new = min(max(rest, low[k]), high[k]) - rest
                    change, own[k] = new - own[k], new
                if change != 0.0:
                    row, moved, work = W[k], max(moved, abs(change)), work + 10 + n / 4
                    for i in range(n):
                        fit[i] += change * row[i]
            work += 3 * n
            if turn and moved <= tolerance:
                break
        for k in range(n):
            if k != j:
                W[j, k] = W[k, j] = fit[k]
        if work > most_work:
            break
    return work
