"""Sphinx configuration. The pages need no network: formulas become MathML as they are built."""

import sys
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent))

project = "PEDI"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "rendering",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "PEDI"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"

sphinx_gallery_conf: dict[str, Any] = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "ignore_pattern": r"(images|pictures)\.py",
    "image_scrapers": ["rendering.saved_pictures"],
    "within_subsection_order": "ExampleTitleSortKey",
    "thumbnail_size": (720, 280),
    "download_all_examples": False,
    "notebook_extensions": set(),  # A notebook would lack the two modules that the examples share.
    "write_computation_times": False,
    "show_signature": False,
    "abort_on_example_error": True,
}
