"""Turning expression trees into `Affine` maps, without recursion."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Array, Index, held_once
from solver_backend.clock import Clock

from .. import cvxpy_compat as private
from ..affine import Affine, Gather, require_room
from ..affine.shapes import broadcast
from . import affine_rules, errors
from .running_sums import lazy_sums
from .tape import Restructured, Tape, TrackedParameters, untracked
from .values import LARGE, Constants, Parameters, entries_of, has_plain_arguments, trivial_value
from .variables import Unknowns

PLACEHOLDERS = 2**30  # Columns from here on stand for the entries of atoms that are not affine.


@dataclass(slots=True)
class Walked:
    """The result of walking a node."""

    node: Any
    """Held, so that its `id` stays its own."""
    rows: Affine | None
    """None for a constant, which is evaluated only where its value is used."""
    is_fixed: bool = True
    """Whether it holds no parameter and no auxiliary variable."""
    is_deferred: bool = False
    """Whether it holds placeholders."""
    parameters: frozenset[int] = frozenset()
    """The parameters whose values are in the rows."""


class Lowered(NamedTuple):
    node: Any
    rows: Affine


class Walker:
    """An atom that is not affine is either deferred, as placeholder columns whose coefficients
    tell a rule its weights, or lowered to new variables and constraints by CVXPY."""

    def __init__(
        self, problem: cp.Problem, values: Parameters, clock: Clock, earlier: "Walker | None" = None
    ) -> None:
        """An `earlier` walker of the same problem supplies the subtrees that hold no parameter."""
        self.problem, self.parameters, self.clock = problem, TrackedParameters(values), clock
        self.tape, self.unknowns = Tape(self.parameters), Unknowns(self.parameters)
        variables = problem.variables()
        self._implied = [(one, own) for own in variables for one in self.unknowns.declare(own)]
        """Constraints that lowering and attributes have added, each with its source."""
        self._taken: list[tuple[cp.Constraint, Any]] = []
        self.lowered: dict[int, Lowered] = {}
        """The atoms that CVXPY has lowered, by `id`."""
        self._lowerings: dict[int, tuple[list[Any], Any]] = {}
        """The stand-ins for each such atom's arguments, and CVXPY's conic form in those."""
        self.positive: tuple[Affine, ...] = ()
        """Arguments of logarithms that only a constraint s >= 0 holds."""
        self.source: Any = None
        """The term of the user's that is being worked on, for messages."""
        self._own, self._structural = set(self.unknowns.rows), set(self.parameters.read)
        known = earlier._known.items() if earlier else ()
        self._known: dict[int, Walked] = {key: one for key, one in known if one.is_fixed}
        self._deferred: dict[int, Walked] = {}
        self._parametric: list[Walked] = []
        self._seen_large: set[int] = set()
        self.deferred_atoms: list[Any] = []
        self._starts = [PLACEHOLDERS]
        self._unread: dict[int, Any] = {}
        self._restricted: set[int] = set()

    def rewind(self, values: Parameters, clock: Clock) -> None:
        """Forget all that depends on a parameter that has changed, ready to read again.

        The unknowns and the lowerings stay, so the parameters that shaped them must not change.
        """
        changed = self.parameters.changed_in(values)
        if self._untracked is None or changed & (self._structural | self._untracked):
            raise Restructured
        self.parameters.given, self.clock, self.source = values, clock, None
        self._implied, self._taken = self._implied + self._taken[::-1], []
        self.tape.rewind(changed)
        stale = [one for one in self._parametric if one.parameters & changed]
        self._parametric = [one for one in self._parametric if not one.parameters & changed]
        for one in stale:
            (self._deferred if one.is_deferred else self._known).pop(id(one.node), None)
        for one in stale:
            if id(one.node) in self._lowerings:
                self._walk(one.node, False)

    def release(self) -> None:
        """Free the placeholders, since the problem will not be read again."""
        self._deferred.clear()

    @cached_property
    def _untracked(self) -> set[int] | None:
        return untracked(self.problem, self.parameters.given)

    @property
    def extent(self) -> tuple[int, ...]:
        """What must not grow when a problem is read again."""
        return self.unknowns.size, len(self.deferred_atoms), len(self._implied) + len(self._taken)

    def affine(self, expression: Any) -> Affine:
        """The expression, with every atom that is not affine lowered."""
        return self._settled(self._walk(expression, False))

    def deferred(self, expression: Any) -> Affine:
        """The expression, with placeholders for its outermost atoms that are not affine.

        Rules cannot read any that lie under a lazy operator, so then all atoms are lowered.
        """
        rows = self._settled(walked := self._walk(expression, True))
        is_hidden = walked.is_deferred and any(map(has_placeholders, rows.operands))
        return self.affine(expression) if is_hidden else rows

    def _settled(self, walked: Walked) -> Affine:
        return affine_rules.as_affine(self._argument(walked, walked.node)).settled()

    def is_constant(self, expression: Any) -> bool:
        return self._walk(expression, True).rows is None

    def value(self, constant: Any, holder: Any = None) -> Any:
        """The value of a constant expression: a float array or a sparse matrix."""
        is_leaf = type(constant) is cp.Constant
        value = constant.value if is_leaf else Constants(self.parameters).of(constant)
        if np.iscomplexobj(value):
            raise errors.ComplexFound
        value = value if sp.issparse(value) else np.asarray(value, dtype=float)
        if np.isnan(np.min(entries_of(value), initial=0)):
            raise errors.bad_number("NaN", holder if self.source is None else self.source)
        return value

    def given_at(self, x: Array) -> Callable[[Any], Any]:
        """For `Values`: the variables at x, and the atoms that only their cones define.

        No other atom takes its value from its lowering. That only bounds it, and may be slack
        because of one use of the atom while a rule reads another use exactly.
        """

        def given(node: Any) -> Any:
            if not node.args and isinstance(node, cp.Variable):
                return self.unknowns.value(node, x)
            if id(node) in self.lowered and (_is_quadrature(node) or not has_plain_arguments(node)):
                return self.lowered[id(node)].rows.at(x).reshape(node.shape, order="F")
            return None

        return given

    def indirect(self) -> set[int]:
        """The `id` of each atom whose value or domain the terms only stand in for."""
        return self._restricted | {k for k, one in self.lowered.items() if not one.node.is_affine()}

    def atoms(self, columns: Index, weights: Array) -> Iterator[tuple[Any, Array]]:
        """Each atom among the sorted placeholder `columns`, with the weights of its entries."""
        for atom, start in self.atoms_among(columns):
            size = atom.size
            first, last = columns.searchsorted(np.array([start, start + size], columns.dtype))
            spread = weights[first:last]
            if spread.size < size:
                spread = np.zeros(size)
                spread[columns[first:last] - start] = weights[first:last]
            self.mark_read(atom)
            yield atom, held_once(spread) if size > 1 else spread.copy()

    def atoms_among(self, columns: Index) -> list[tuple[Any, int]]:
        """The atoms that placeholder `columns` belong to, in order, with their first columns."""
        columns, found, k = np.sort(columns, kind="stable"), [], 0
        while k < columns.size:
            place = bisect_right(self._starts, columns[k]) - 1
            found.append((self.deferred_atoms[place], self._starts[place]))
            k = int(columns.searchsorted(columns.dtype.type(self._starts[place + 1])))
        return found

    def mark_read(self, atom: Any) -> None:
        """A rule has taken in the deferred atom, with its domain and its arguments."""
        self._unread.pop(id(atom), None)
        self.tape.current.atoms.append(id(atom))

    def mark_restricted(self, atom: Any) -> None:
        """Part of the atom's domain is a constraint, which is met only to a tolerance."""
        self._restricted.add(id(atom))

    def mark_positive(self, rows: Affine) -> None:
        self.positive, self.tape.current.is_final = (*self.positive, rows), True

    @property
    def implied(self) -> list[cp.Constraint]:
        """The implied constraints that are still to be read."""
        return [constraint for constraint, _ in self._implied]

    def imply(self, constraints: list[cp.Constraint]) -> None:
        self._implied += [(constraint, self.source) for constraint in constraints]
        self.tape.current.is_final = True

    def waive(self, variable: cp.Variable, kind: type) -> None:
        """Drop a constraint that an attribute implies, since a term says as much."""
        self._implied = [
            (one, source)
            for one, source in self._implied
            if not (source is variable and isinstance(one, kind))
        ]

    def next_implied(self) -> tuple[cp.Constraint, Any] | None:
        """A constraint that is still to be read, and its source.

        An atom that no rule read, as when its weight is zero, still has a domain.
        """
        while self._unread and not self._implied:
            self.source = atom = self._unread.popitem()[1]
            if id(atom) not in self.lowered:
                self._restrict(atom)
        if not self._implied:
            return None
        self._taken.append(self._implied.pop())
        return self._taken[-1]

    def _restrict(self, atom: Any) -> None:
        self._structural |= {one.id for one in atom.parameters()}
        for node in private.leaves_up([atom], lambda node: not has_plain_arguments(node)):
            if isinstance(node, cp.Constant | cp.Parameter):
                if np.isinf(entries_of(self.value(node))).any():  # It would spoil the objective.
                    raise errors.bad_number("inf", atom)
            elif not has_plain_arguments(node):
                self.affine(node)
            elif node.args and not node.is_constant():
                domain = [(one, node) for one in private.own_domain(node) if one.is_dcp()]
                self._implied += domain
                self._restricted |= {id(node)} if domain else set()
                if type(node) is cp.log and node.args[0].is_affine():  # As for a count of zero.
                    self.mark_positive(self.affine(node.args[0]))

    def _walk(self, root: Any, defer: bool) -> Walked:
        self.clock.check()
        finished: list[Walked] = []
        stack: list[tuple[Any, Any]] = [(root, None)]
        while stack:
            node, rule = stack.pop()
            if rule is not None:
                count = len(node.args)
                walked = self._combine(node, rule, finished[len(finished) - count :])
                del finished[len(finished) - count :]
                self._remember(walked)
            elif (found := self._look_up(node, defer)) is not None:
                walked = found
            else:
                rule = affine_rules.rule_for(type(node))
                if rule is None and (defer or node.is_constant() or not has_plain_arguments(node)):
                    walked = self._without_rule(node, defer)
                    self._remember(walked)
                else:
                    stack.append((node, rule or self._lower))
                    stack.extend((child, None) for child in reversed(node.args))
                    continue
            finished.append(walked)
        self.parameters.read |= finished[0].parameters
        return finished[0]

    def _look_up(self, node: Any, defer: bool) -> Walked | None:
        key = id(node)
        found = (self._deferred.get(key) if defer else None) or self._known.get(key)
        if found is not None:
            return found
        if 0 in node.shape:
            if node.args and node.variables():  # The atoms inside still have their domains.
                self._unread[key] = node
            return Walked(node, None)
        if node.args:
            return None
        if not isinstance(node, cp.Variable):
            return Walked(node, None, is_fixed=isinstance(node, cp.Constant))
        if node.id not in self.unknowns.rows:
            self._implied += [(implied, self.source) for implied in self.unknowns.declare(node)]
        found = self._known[key] = Walked(node, self.unknowns.rows[node.id], node.id in self._own)
        return found

    def _remember(self, walked: Walked) -> None:
        """Keep a result, but a large one only when it is asked for a second time."""
        key, rows, is_large = id(walked.node), walked.rows, False
        if rows is not None and not rows.is_lazy:
            is_long_sum = walked.is_deferred and rows.size == 1 and rows.entries >= LARGE
            is_large = is_long_sum or (walked.is_fixed and rows.size >= LARGE)
        if is_large and key not in self._seen_large:
            self._seen_large.add(key)
        else:
            (self._deferred if walked.is_deferred else self._known)[key] = walked
        if walked.parameters:
            self._parametric.append(walked)

    def _combine(self, node: Any, rule: affine_rules.Rule, children: list[Walked]) -> Walked:
        is_fixed = rule != self._lower and all(child.is_fixed for child in children)
        if all(child.rows is None for child in children):
            return Walked(node, None, is_fixed)
        if prod(node.shape) >= LARGE:
            self.clock.check()
            require_room(node.size)
        outer, self.parameters.read = self.parameters.read, (read := set[int]())
        arguments = [self._argument(child, node, keep=not is_fixed) for child in children]
        if rule == self._lower:
            self._structural |= read
        read.update(*(child.parameters for child in children))
        rows, self.parameters.read = rule(node, arguments), outer
        is_deferred = any(child.is_deferred for child in children)
        return Walked(node, rows, is_fixed, is_deferred, frozenset(read))

    def _argument(self, walked: Walked, holder: Any, keep: bool = True) -> Any:
        if walked.rows is None:
            return self.value(walked.node, holder)
        if keep and walked.is_fixed and self.parameters.given:
            self._known[id(walked.node)] = walked
        return walked.rows

    def _without_rule(self, node: Any, defer: bool) -> Walked:
        if node.is_constant() or trivial_value(node) is not None:
            if node.variables():  # As in sqrt(x)**0.
                self._unread[id(node)] = node
            return Walked(node, None, is_fixed=False)
        if not has_plain_arguments(node):
            lowering = private.lower_tree(node, self._perspective)
            return Walked(node, self._adopt(node, *lowering), is_fixed=False)
        # CVXPY calls a quadratic form affine if the entries of its matrix are below 1e-10.
        is_affine = node.is_affine() and type(node) is not private.QuadForm
        if isinstance(node, private.AffAtom) or is_affine:
            return self._walk(node, False)
        start, self._unread[id(node)] = self._starts[-1], node
        self.deferred_atoms.append(node)
        rows = Gather.span(start, node.size)
        self._starts.append(start + rows.size)
        return Walked(node, rows, is_fixed=False, is_deferred=True)

    def _lower(self, node: Any, arguments: list[Any]) -> Affine:
        if type(node) is cp.cumsum and (rows := lazy_sums(node, arguments[0], self.problem)):
            return rows
        if not private.has_lowering(type(node)):
            raise errors.unsupported(node, "a conic form that CVXPY does not provide")
        constraints: list[cp.Constraint] = []
        if id(node) not in self._lowerings:
            children = affine_rules.stand_ins(node, arguments)
            result, constraints = private.lower(node, children)
            self._lowerings[id(node)] = children, result
        (children, result), read = self._lowerings[id(node)], frozenset(self.parameters.read)
        for child, argument in zip(children, arguments, strict=True):
            if isinstance(argument, Affine):
                self._remember(Walked(child, argument, is_fixed=False, parameters=read))
        return self._adopt(node, result, constraints)

    def _perspective(self, node: Any) -> tuple[Any, list[cp.Constraint]]:
        """s f(x / s) has the conic form of f, with each constant multiplied by s."""

        def homogeneous(part: Any) -> Any:
            offset = self.affine(part).offset.reshape(part.shape, order="F")
            return part - offset + offset * cp.sum(node.args[0])

        result, constraints = private.lower_tree(node.f, self._perspective)
        return homogeneous(result), [one.copy([*map(homogeneous, one.args)]) for one in constraints]

    def _adopt(self, node: Any, result: Any, constraints: list[cp.Constraint]) -> Affine:
        self._implied += [(constraint, node) for constraint in constraints]
        rows = self.affine(result)
        rows = broadcast(rows, result.shape, node.shape)
        self.lowered[id(node)] = Lowered(node, rows)
        return rows


def _is_quadrature(node: Any) -> bool:
    return bool(getattr(node, "quad_approx", None))


def has_placeholders(rows: Affine) -> bool:
    return rows.stored.width > PLACEHOLDERS or any(map(has_placeholders, rows.operands))


def split(rows: Affine) -> tuple[Affine, Affine]:
    """The placeholders of each row, and the rest of it."""
    is_atom = rows.stored.indices >= PLACEHOLDERS
    return rows.stored.only(is_atom).with_offset(np.zeros(rows.size)), rows.only(~is_atom)
