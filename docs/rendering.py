"""A Sphinx extension: formulas as MathML, norms in docstrings, and the examples' pictures."""

from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx_gallery.scrapers import figure_rst


def visit_formula(writer: Any, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def escape_bars(*event: Any) -> None:
    """Docstrings write norms as |x|, which reStructuredText would take for substitutions."""
    lines = event[-1]
    lines[:] = [line.replace("|", r"\|") for line in lines]


def saved_pictures(block: Any, example: dict[str, Any], settings: dict[str, Any]) -> str:
    """Take the picture that an example saved."""
    source = Path(example["src_file"])
    picture = source.parent / "out" / f"{source.stem}.png"
    if not picture.exists():
        return ""
    return figure_rst([picture.replace(next(example["image_path_iterator"]))], settings["src_dir"])


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (visit_formula, None), (visit_formula, None))
    app.connect("autodoc-process-docstring", escape_bars)
