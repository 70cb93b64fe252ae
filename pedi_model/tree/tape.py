"""The steps of reading a problem, so that a re-solve repeats only those whose numbers changed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import cvxpy as cp

from solver_backend.arrays import Array
from solver_backend.kept import is_same

from .. import cvxpy_compat as private
from .values import Parameters, has_plain_arguments

Value = TypeVar("Value")


class Restructured(Exception):
    """The new values change more than numbers, so the problem must be read afresh."""


class TrackedParameters(Mapping[int, Any]):
    """The values of the parameters, with a record of which have been read."""

    def __init__(self, values: Parameters) -> None:
        self.given, self.read = values, set[int]()

    def __getitem__(self, key: int) -> Any:
        self.read.add(key)
        return self.given[key]

    def __iter__(self) -> Iterator[int]:
        return iter(self.given)

    def __len__(self) -> int:
        return len(self.given)

    def changed_in(self, values: Parameters) -> set[int]:
        return {key for key, value in values.items() if not is_same(value, self.given.get(key))}


@dataclass(slots=True)
class RuleUse:
    """One use of a rule."""

    subject: Any
    weights: Array | None
    value: Any = None
    parameters: set[int] = field(default_factory=set)
    atoms: list[int] = field(default_factory=list)
    """The deferred atoms that it took in."""
    inner: list["RuleUse"] = field(default_factory=list)
    is_final: bool = False
    """Whether it left something in the walker that a repeat would not replace."""


class Tape:
    """A repeat must take the same steps as the first reading, or it raises `Restructured`."""

    def __init__(self, parameters: TrackedParameters) -> None:
        self._parameters, self._changed = parameters, set[int]()
        self.current = RuleUse(None, None)
        self._earlier: RuleUse | None = None

    def rewind(self, changed: set[int]) -> None:
        self._changed, self._earlier, self.current = changed, self.current, RuleUse(None, None)

    def step(self, subject: Any, read: Callable[[], Value], weights: Array | None = None) -> Value:
        """`read()`, which may depend on the subject, the weights and what the walker gives it."""
        outer, outer_earlier, earlier = self.current, self._earlier, None
        if outer_earlier is not None:
            turn = len(outer.inner)
            earlier = outer_earlier.inner[turn] if turn < len(outer_earlier.inner) else None
            if earlier is None or earlier.subject is not subject:
                raise Restructured
        if (
            earlier
            and self._changed.isdisjoint(earlier.parameters)
            and is_same(weights, earlier.weights)
        ):
            step = earlier
        else:
            step = self.current = RuleUse(subject, weights)
            self._earlier, outer_read = earlier, self._parameters.read
            self._parameters.read = step.parameters
            step.value = read()
            self.current, self._earlier, self._parameters.read = outer, outer_earlier, outer_read
            if earlier and not _is_repeat(step, earlier):
                raise Restructured
        outer.inner.append(step)
        self._parameters.read |= step.parameters
        return step.value


def _is_repeat(step: RuleUse, earlier: RuleUse) -> bool:
    is_alike = step.atoms == earlier.atoms and len(step.inner) == len(earlier.inner)
    return is_alike and not (step.is_final or earlier.is_final)


def untracked(problem: cp.Problem, parameters: Parameters) -> set[int] | None:
    """The parameters that CVXPY may read for itself, as huber's M. None if they are not known."""
    found: set[int] = set()
    for node in private.nodes_of(problem):
        if isinstance(node, cp.Expression) and not has_plain_arguments(node):
            return None
        extras = node.bounds if isinstance(node, cp.Variable) else node.get_data()
        for extra in extras or ():
            if isinstance(extra, cp.Expression):
                found |= {one.id for one in extra.parameters()}
        if isinstance(node, cp.Parameter) and node.id not in parameters:
            return None
    return found if found <= set(parameters) else None
