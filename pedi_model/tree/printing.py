"""Spelling expressions and constraints briefly, much as a user would type them."""

from typing import Any

import cvxpy as cp
import numpy as np

from .. import cvxpy_compat as private
from ..atoms.linear import LinearAtom

LONGEST = 120  # Characters.
DEEPEST = 7  # Levels of a tree.
WIDEST = 3  # Terms of a sum. Of more arguments than two, only the first is spelled.

_UNSEEN = (private.Promote, cp.broadcast_to, cp.reshape, private.Wrap)
_OPERATORS = {
    cp.multiply: "*",
    private.MulExpression: "@",
    private.DivExpression: "/",
    private.Equality: "==",
    private.Inequality: "<=",
}
_NAMES = {
    private.Sum: "sum",
    private.Hstack: "hstack",
    private.Vstack: "vstack",
    private.Concatenate: "concatenate",
    private.Trace: "trace",
    private.QuadForm: "quad_form",
    private.diag_mat: "diag",
    private.diag_vec: "diag",
}


def describe(source: Any) -> str:
    """One line, with as many levels of the tree as fit. Data appear by their shape."""
    if isinstance(source, str):
        return source
    spellings = (_spell(source, depth) for depth in range(DEEPEST, 0, -1))
    return next((text for text in spellings if len(text) <= LONGEST), _spell(source, 1)[:LONGEST])


def _spell(node: Any, depth: int) -> str:
    if getattr(node, "label", None):
        return node.label
    if isinstance(node, private.Leaf):
        return _constant(node) if isinstance(node, cp.Constant) else node.name()
    if isinstance(node, _UNSEEN):
        return _spell(node.args[0], depth)
    if depth == 0 or isinstance(node, cp.Problem):
        return "..."
    if isinstance(node, private.AddExpression):
        return " + ".join(_arguments(node.args, depth, WIDEST)).replace(" + -", " - ")
    if isinstance(node, private.NegExpression):
        return f"-{_operand(node.args[0], depth)}"
    if isinstance(node, private.Equality | private.Inequality):
        return f" {_OPERATORS[type(node)]} ".join(_arguments(node.args, depth, 2))
    if type(node) in _OPERATORS:
        return f" {_OPERATORS[type(node)]} ".join(_operand(one, depth - 1) for one in node.args)
    if isinstance(node, private.index | private.special_index):
        return f"{_operand(node.args[0], depth)}[{_key(node.get_data()[-1])}]"
    if isinstance(node, cp.transpose):
        return f"{_operand(node.args[0], depth)}.T"
    return _call(node, _arguments(node.args, depth, 2 if len(node.args) <= 2 else 1))


def _call(node: Any, arguments: list[str]) -> str:
    name = _NAMES.get(type(node), type(node).__name__.removesuffix("Approx"))
    name = node.title if isinstance(node, LinearAtom) else name
    if isinstance(node, private.Pnorm):
        name, arguments = "norm", arguments + [f"{float(node.p):g}"] * (node.p != 2)
    elif isinstance(node, private.Power):
        exponent = private.exponent(node)
        name = {2.0: "square", 0.5: "sqrt"}.get(exponent, "power")
        arguments += [f"{exponent:g}"] * (name == "power")
    elif isinstance(node, cp.quad_over_lin) and arguments[1] == "1":
        name, arguments = "sum_squares", arguments[:1]
    elif isinstance(node, cp.maximum) and arguments[1:] == ["0"]:
        name, arguments = "pos", arguments[:1]
    if getattr(node, "axis", None) is not None and node.args[-1].ndim > 1:
        arguments.append(f"axis={node.axis}")
    return f"{name}({', '.join(arguments)})"


def _arguments(nodes: list[Any], depth: int, most: int) -> list[str]:
    return [_spell(node, depth - 1) for node in nodes[:most]] + ["..."] * (len(nodes) > most)


def _operand(node: Any, depth: int) -> str:
    text = _spell(node, depth)
    while isinstance(node, _UNSEEN):
        node = node.args[0]
    return f"({text})" if isinstance(node, private.AddExpression) and text != "..." else text


def _constant(node: cp.Constant) -> str:
    if node.shape:
        return f"<{'x'.join(map(str, node.shape))} array>"
    return f"{np.asarray(node.value).item():g}"


def _key(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key, key))
    if isinstance(key, slice):
        parts = ["" if part is None else str(part) for part in (key.start, key.stop, key.step)]
        return ":".join(parts).removesuffix(":")
    if key is Ellipsis:
        return "..."
    return "<indices>" if np.ndim(key) else str(key)
