"""Read Maros-Meszaros QPs (.mat) and CBLIB SOCPs (.cbf.gz) as CVXPY models."""

import gzip
from collections import defaultdict
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.io
import scipy.sparse as sp

INFINITY = 9e19  # The .mat files write an absent bound as 1e20.
DECADES = 2  # Either way, by which a row or a column is rescaled.
REPEATED = 0.1  # The share of the rows that come twice.

Random = np.random.Generator | None


def load(path: Path, seed: int | None = None) -> cp.Problem:
    """The problem. With a seed, its rows and columns are rescaled, permuted and repeated, which
    leaves the optimal value as it was."""
    rng = None if seed is None else np.random.default_rng(seed)
    return (_quadratic_program if path.suffix == ".mat" else _cone_program)(path, rng)


def _scales(count: int, rng: Random) -> np.ndarray:
    return np.ones(count) if rng is None else 10 ** rng.uniform(-DECADES, DECADES, count)


def _picked(count: int, rng: Random, repeated: float = 0.0) -> np.ndarray:
    """Every index, and that share of them again."""
    if rng is None:
        return np.arange(count)
    return rng.permutation(
        np.append(np.arange(count), np.flatnonzero(rng.random(count) < repeated))
    )


def _columns(count: int, rng: Random) -> sp.csr_array:
    """The map from the unknowns that the solver sees to those of the file."""
    return sp.diags_array(_scales(count, rng), format="csr")[_picked(count, rng)]


def _quadratic_program(path: Path, rng: Random) -> cp.Problem:
    data = scipy.io.loadmat(path)
    hessian, rows = sp.csc_array(data["P"], dtype=float), sp.csr_array(data["A"], dtype=float)
    cost, offset, lower, upper = (data[key].ravel().astype(float) for key in "qrlu")
    x, columns = cp.Variable(cost.size), _columns(cost.size, rng)
    hessian, cost = columns.T @ hessian @ columns, cost @ columns
    picked = _picked(lower.size, rng, REPEATED)
    lower, upper, scales = lower[picked], upper[picked], _scales(picked.size, rng)
    rows = sp.diags_array(scales) @ rows[picked] @ columns
    equal = lower == upper
    above, below = ~equal & (lower > -INFINITY), ~equal & (upper < INFINITY)
    lower, upper, constraints = scales * lower, scales * upper, []
    if equal.any():
        constraints.append(rows[equal] @ x == upper[equal])
    if above.any():
        constraints.append(rows[above] @ x >= lower[above])
    if below.any():
        constraints.append(rows[below] @ x <= upper[below])
    objective = 0.5 * cp.quad_form(x, cp.psd_wrap(hessian)) + cost @ x + offset[0]
    return cp.Problem(cp.Minimize(objective), constraints)


def _cone_program(path: Path, rng: Random) -> cp.Problem:
    sections = {}
    for paragraph in gzip.decompress(path.read_bytes()).decode().split("\n\n"):
        lines = [line.split() for line in paragraph.splitlines() if line and line[0] != "#"]
        if lines:
            sections[lines[0][0]] = lines[1:]

    def entries(name: str, width: int) -> np.ndarray:
        return np.array(sections.get(name, [])[1:], dtype=float).reshape(-1, width).T

    def vector(name: str, size: int) -> np.ndarray:
        index, value = entries(name, 2)
        return np.bincount(index.astype(int), value, size).astype(float)

    n, m = int(sections["VAR"][0][0]), int(sections["CON"][0][0])
    row, col, value = entries("ACOORD", 3)
    matrix = sp.csr_array((value, (row.astype(int), col.astype(int))), shape=(m, n))
    x, columns = cp.Variable(n), _columns(n, rng)
    constraints = _in_cones(columns, np.zeros(n), x, sections["VAR"][1:], rng)
    constraints += _in_cones(matrix @ columns, vector("BCOORD", m), x, sections["CON"][1:], rng)
    constant = float(sections.get("OBJBCOORD", [[0]])[0][0])
    objective = vector("OBJACOORD", n) @ columns @ x + constant
    sense = cp.Minimize if sections["OBJSENSE"][0][0] == "MIN" else cp.Maximize
    return cp.Problem(sense(objective), constraints)


def _in_cones(
    matrix: sp.csr_array, offset: np.ndarray, x: cp.Variable, cones: list[list[str]], rng: Random
) -> list[cp.Constraint]:
    """Put consecutive rows of `matrix @ x + offset` in `cones`, a constraint per kind and size."""
    groups, start = defaultdict(list), 0
    for kind, digits in cones:
        size = int(digits)
        groups[kind, size].append(np.arange(start, start + size))
        start += size
    constraints = []
    for (kind, size), members in groups.items():
        cone = np.array(members).reshape(-1, size if kind.startswith("Q") else 1)
        cone = cone[_picked(len(cone), rng, REPEATED)]
        rows, scales = cone.ravel(), np.repeat(_scales(len(cone), rng), cone.shape[1])
        v = sp.diags_array(scales) @ matrix[rows] @ x + scales * offset[rows]
        v = cp.reshape(v, cone.shape[::-1], order="F")
        if kind == "L=":
            constraints.append(v == 0)
        elif kind == "L+":
            constraints.append(v >= 0)
        elif kind == "L-":
            constraints.append(v <= 0)
        elif kind == "Q":
            constraints.append(cp.SOC(v[0], v[1:]))
        elif kind == "QR":
            tail = cp.vstack([v[:1] - v[1:2], np.sqrt(2) * v[2:]])
            constraints.append(cp.SOC(v[0] + v[1], tail))
        elif kind != "F":
            raise ValueError(f"unknown cone {kind}")
    return constraints
