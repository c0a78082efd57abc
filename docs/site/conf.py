"""Sphinx's settings for `make docs`. The source is the repository's root, so links work in both."""

import sys
from pathlib import Path

import seedscv

sys.path.insert(0, str(Path(__file__).parent))

project = "seedscv"
release = seedscv.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "mathml",
    "plain_pages",
    "public_names",
]

root_doc = "docs/index"
source_suffix = {".md": "markdown", ".py": "markdown"}
include_patterns = [
    "CONTRIBUTING.md",
    "docs/**.md",
    "reference/README.md",
    "reference/seedscv_reference/*.py",
    "reference/exercises/*.py",
]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 3
# Formulas are written as GitHub reads them: between dollar signs, or in a fence named "math".
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]
html_math_renderer = "mathml"
smartquotes_action = "D"  # Quotes stay straight, as most of them are Python's.

nitpicky = True
# The docstrings give types in words, such as "(H, W) ndarray of int32".
nitpick_ignore_regex = [("py:(class|exc)", ".*")]
default_role = "code"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"seedscv {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
templates_path = ["templates"]
html_additional_pages = {"index": "entrance.html"}
html_copy_source = html_use_index = html_domain_indices = False
html_show_copyright = False
copybutton_exclude = ".gp, .go"
