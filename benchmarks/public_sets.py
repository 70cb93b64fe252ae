"""Read Maros-Meszaros QPs (.mat) and CBLIB SOCPs (.cbf.gz) as CVXPY models."""

import gzip
from collections import defaultdict
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.io
import scipy.sparse as sp

INFINITY = 9e19  # The .mat files write an absent bound as 1e20.


def load(path: Path) -> cp.Problem:
    return _quadratic_program(path) if path.suffix == ".mat" else _cone_program(path)


def _quadratic_program(path: Path) -> cp.Problem:
    data = scipy.io.loadmat(path)
    hessian, rows = sp.csc_array(data["P"], dtype=float), sp.csr_array(data["A"], dtype=float)
    cost, offset, lower, upper = (data[key].ravel().astype(float) for key in "qrlu")
    x = cp.Variable(cost.size)
    equal = lower == upper
    above, below = ~equal & (lower > -INFINITY), ~equal & (upper < INFINITY)
    constraints = []
    if equal.any():
        constraints.append(rows[equal] @ x == upper[equal])
    if above.any():
        constraints.append(rows[above] @ x >= lower[above])
    if below.any():
        constraints.append(rows[below] @ x <= upper[below])
    objective = 0.5 * cp.quad_form(x, cp.psd_wrap(hessian)) + cost @ x + offset[0]
    return cp.Problem(cp.Minimize(objective), constraints)


def _cone_program(path: Path) -> cp.Problem:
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
    x = cp.Variable(n)
    constraints = _in_cones(sp.eye_array(n, format="csr"), np.zeros(n), x, sections["VAR"][1:])
    constraints += _in_cones(matrix, vector("BCOORD", m), x, sections["CON"][1:])
    objective = vector("OBJACOORD", n) @ x + float(sections.get("OBJBCOORD", [[0]])[0][0])
    sense = cp.Minimize if sections["OBJSENSE"][0][0] == "MIN" else cp.Maximize
    return cp.Problem(sense(objective), constraints)


def _in_cones(
    matrix: sp.csr_array, offset: np.ndarray, x: cp.Variable, cones: list[list[str]]
) -> list[cp.Constraint]:
    """Put consecutive rows of `matrix @ x + offset` in `cones`, a constraint per kind and size."""
    groups, start = defaultdict(list), 0
    for kind, digits in cones:
        size = int(digits)
        groups[kind, size].append(np.arange(start, start + size))
        start += size
    constraints = []
    for (kind, size), members in groups.items():
        rows = np.concatenate(members)
        v = cp.reshape(matrix[rows] @ x + offset[rows], (size, len(members)), order="F")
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
