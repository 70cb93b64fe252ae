"""Models with a known answer, edited in ways whose effect on that answer is known too.

    bases -> harmless and fatal edits -> a case -> a solver -> the judge

`case(seed).problem` is the CVXPY problem of a seed, and `attempt(seed)` solves and judges it.
"""

from . import operators  # noqa: F401  (enters its bases)
from .cases import Attempt, Case, attempt, case
from .judge import Outcome, judge

__all__ = ["Attempt", "Case", "Outcome", "attempt", "case", "judge"]
