"""Sphinx's settings; `make docs` uses them.

The source folder is the repository's root, so that the links between its Markdown files work the
same in the site as in the repository.
"""

import subprocess
import sys
from pathlib import Path

import gausspost

HERE = Path(__file__).parent
FIGURES = "build/figures"

project, release = "gausspost", gausspost.__version__
root_doc = "docs/index"
include_patterns = ["docs/**", "tutorials/README.md", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build", "docs/_templates"]
templates_path = [str(HERE / "_templates")]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
default_role = "py:obj"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_mock_imports = ["cobaya"]
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"gausspost {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_additional_pages = {"index": "redirect.html"}
html_show_copyright = html_copy_source = False


def draw_figures(app):
    subprocess.run([sys.executable, HERE / "figures/draw.py", HERE.parent / FIGURES], check=True)


def show_fresh_figures(app, page, source):
    source[0] = source[0].replace("](figures/", f"](/{FIGURES}/")


def setup(app):
    app.connect("builder-inited", draw_figures)
    app.connect("source-read", show_fresh_figures)
