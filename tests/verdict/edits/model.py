"""A model that carries its own answer, and the natural sizes by which errors are measured."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .extended import evaluate, magnitude, narrowed
from .trees import substituted

# An optimum of zero has no digits, so this share of the objective's natural size stands in for it.
FLOOR = 1e-3
PROBES = 4


@dataclass(frozen=True)
class Unknown:
    """A variable, its value in one solution (or zero if there is none), and its natural size."""

    variable: cp.Variable
    value: np.ndarray
    scale: float
    may_be_on_ray: bool = False

    @property
    def entries(self):
        """Its real entries, as a vector."""
        flat = cp.vec(self.variable, order="F")
        return cp.real(flat) if flat.is_complex() else flat

    @property
    def centre(self):
        return np.real(self.value).ravel(order="F")


@dataclass(frozen=True)
class Multiplier:
    """The only optimal multiplier of a constraint, and the slack of an inequality's rows.

    On the active rows, a multiplier y with a given duality gap has |y - value|^2 <= growth * gap.
    """

    value: np.ndarray
    slack: np.ndarray | None
    growth: float


class Model:
    """A problem with its true status, and with its value and a solution if it has them.

    Edits change it in place. They write in its own variables, and `offsets` holds the changes of
    variable that are made last: x is posed as a new variable plus `offsets[x.id]`. The true
    optimum is within `error` of `value`.
    """

    def __init__(self, problem, status, value=0.0, solution=None, error=0.0):
        self.sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        self.objective, self.constraints = problem.objective.expr, list(problem.constraints)
        self.status, self.value, self.offsets, self.name = status, value, {}, None
        self.error = error
        self.multipliers = {}  # By the id of their constraint.
        self.earlier = []  # Parameters, each with its value in a solve before the judged one.
        self.stays_a_grid = self.needs_cluster = False
        values = {
            v.id: solution[v.id] if solution else np.zeros(v.shape) for v in problem.variables()
        }
        largest = max(float(np.abs(value).max()) for value in values.values())
        scale = largest if largest > 1e-2 else 1.0  # Base models are written in units near one.
        self.unknowns = [
            Unknown(v, values[v.id], scale, status == cp.UNBOUNDED) for v in problem.variables()
        ]
        self.floor = 0.0
        if status == cp.OPTIMAL and value == 0:
            sizes = [abs(evaluate(self.objective, point)) for point in self.probes()]
            self.floor = FLOOR * float(np.fmax.reduce(sizes))

    @property
    def scale(self):
        """What an error in the objective is relative to."""
        return max(abs(self.value), self.floor)

    @property
    def roots(self):
        return [self.objective, *self.constraints]

    @roots.setter
    def roots(self, roots):
        self.objective, *self.constraints = roots

    @property
    def solution(self):
        return {x.variable.id: x.value for x in self.unknowns}

    @staticmethod
    def constant(expression):
        return narrowed(evaluate(expression, {}))

    def probes(self, distance=1.0):
        """Points around the known solution, each entry within `distance` times its scale."""
        rng = np.random.default_rng(0)
        return [
            {
                x.variable.id: x.value + distance * x.scale * rng.uniform(-1, 1, x.variable.shape)
                for x in self.unknowns
            }
            for _ in range(PROBES)
        ]

    def natural_size(self, constraint):
        """The most that each row's sides reach near the known solution. No answer can raise it."""
        points = self.probes() + self.probes(0.1)  # The farther ones may all leave a domain.
        return np.fmax.reduce([magnitude(constraint, point) for point in points])

    def add_unknown(self, variable, value, scale=1.0, may_be_on_ray=False):
        self.unknowns.append(Unknown(variable, np.asarray(value), scale, may_be_on_ray))
        return variable

    def add_cost(self, cost, least=0.0):
        self.objective = self.objective + cost if self.sign > 0 else self.objective - cost
        self.value += self.sign * least

    def add_offset(self, variable, offset):
        earlier = self.offsets.get(variable.id)
        self.offsets[variable.id] = offset if earlier is None else earlier + offset

    def pose(self):
        """The problem for the solver, and each unknown as an expression of that problem."""
        way_back, replaced, constraints = {}, {}, list(self.constraints)
        for x in (unknown.variable for unknown in self.unknowns):
            way_back[x.id] = x
            if x.id in self.offsets:
                if x.attributes["hermitian"]:
                    new = cp.Variable(x.shape, hermitian=True)
                else:
                    symmetric = x.ndim == 2 and x.is_symmetric()
                    new = cp.Variable(x.shape, complex=x.is_complex(), symmetric=symmetric)
                way_back[x.id] = replaced[id(x)] = new + self.offsets[x.id]
                constraints += x.domain
        objective, *constraints = substituted([self.objective, *constraints], replaced)
        goal = (cp.Minimize if self.sign > 0 else cp.Maximize)(objective)
        return cp.Problem(goal, constraints), way_back
