"""The solver's name, as a string that imports PEDI where it is unpickled."""


class SolverName(str):
    """A string equal to "PEDI" that registers the solver in any process where it is unpickled."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return SolverName, (str(self),)  # Finding the class imports the package.


PEDI = SolverName("PEDI")
