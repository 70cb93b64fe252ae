"""Imports run one way, and the interfaces are kept to."""

import ast
import importlib.util
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from solver_backend.problem.functions import Function, Region
from solver_backend.problem.sets import DualSet

ROOT = Path(__file__).parents[1]
# Each layer may import from those before it.
LAYERS = {
    "solver_backend": "arrays clock estimate kept memory kernels linalg cones problem conic "
    "certificate result settings methods select distributed run",
    "pedi_model": "name affine cvxpy_compat atoms tree terms rules passes recovery pipeline "
    "interface tools precompile",
}
ORDER = [f"{package}.{layer}" for package, layers in LAYERS.items() for layer in layers.split()]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for package in LAYERS
    for path in (ROOT / package).rglob("*.py")
}


def imports(module):
    """Every name that a module imports, inside functions and under `if TYPE_CHECKING` too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(name, module.rpartition(".")[0])
            for alias in node.names:
                inner = f"{source}.{alias.name}"
                yield inner if inner in TREES or f"{inner}.__init__" in TREES else source


def executed(module):
    """The files that its imports run, with the `__init__` of each package entered on the way."""
    for name in imports(module):
        yield from (name, f"{name}.__init__")
        while name := name.rpartition(".")[0]:
            if not module.startswith(f"{name}."):
                yield f"{name}.__init__"


def layer(module):
    return ".".join(module.split(".")[:2])


def descendants(kind):
    return {
        name for child in kind.__subclasses__() for name in {child.__name__} | descendants(child)
    }


def test_imports_follow_the_pipeline():
    for module in TREES:
        if module.count(".") > 1 or not module.endswith("__init__"):
            used = {layer(name) for name in imports(module)} & set(ORDER)
            assert used <= set(ORDER[: ORDER.index(layer(module)) + 1]), module


def test_no_modules_import_each_other():
    graph = {module: set(executed(module)) & set(TREES) for module in TREES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_the_backend_knows_nothing_of_cvxpy():
    used = {name for module in TREES if "backend" in module for name in imports(module)}
    assert not {name.split(".")[0] for name in used} & {"cvxpy", "pedi_model"}


@pytest.mark.parametrize(
    ("library", "home"),
    [("cvxpy", "pedi_model.cvxpy_compat"), ("numba", "solver_backend.kernels.cache")],
)
def test_private_apis_are_imported_in_one_place(library, home):
    public = {"numba.extending", "numba.types"}
    for module in TREES:
        inner = {name for name in imports(module) if name.startswith(f"{library}.")}
        assert inner <= public or module.startswith(home), module


@pytest.mark.parametrize(
    ("kind", "folder"), [(Function, "functions"), (Region, "functions"), (DualSet, "sets")]
)
def test_only_its_own_folder_tests_a_type(kind, folder):
    for module, tree in TREES.items():
        if not module.startswith(f"solver_backend.problem.{folder}"):
            own = {node.name for node in tree.body if isinstance(node, ast.ClassDef)}
            for node in ast.walk(tree):
                if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
                    tested = set(ast.unparse(node.args[1]).split(" | ")) - own
                    assert not tested & descendants(kind), (module, node.lineno)


def test_only_a_factorisation_asks_for_a_matrix():
    """`Form.K` is the exception: there the user asks for it."""
    allowed = (
        "conic",
        "problem.functions.modulus",
        "problem.operators",
        "problem.form",
        "problem.normal_matrix",
    )
    for module, tree in TREES.items():
        if module.startswith("solver_backend") and not module.partition(".")[2].startswith(allowed):
            assert "matrix" not in {n.attr for n in ast.walk(tree) if isinstance(n, ast.Attribute)}
