"""The solver's name, as a string that brings the solver with it."""

import sys

# Libraries that list CVXPY's solvers once, on import. In a worker that is always before PEDI's.
_LISTS = {"skfolio.optimization.convex._base": "INSTALLED_SOLVERS"}


class SolverName(str):
    """A string equal to "PEDI" that registers the solver in any process where it is unpickled."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return SolverName, (str(self),)  # Finding the class imports the package.


PEDI = SolverName("PEDI")


def tell_libraries() -> None:
    """Enter the name in the lists of solvers that were made before PEDI was imported."""
    for module, attribute in _LISTS.items():
        solvers = getattr(sys.modules.get(module), attribute, None)
        if isinstance(solvers, list) and PEDI not in solvers:
            solvers.append(PEDI)
