"""Sphinx's settings; `make docs` uses them.

The source folder is the repository's root, so that the links between its Markdown files work the
same in the site as in the repository.
"""

import os
import re
import shutil
from pathlib import Path

import gausspost

HERE = Path(__file__).parent

project, release = "gausspost", gausspost.__version__
root_doc = "docs/index"
include_patterns = ["docs/**", "tutorials/**", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build", "docs/_templates", "docs/**.py", "tutorials/*.ipynb"]
templates_path = [str(HERE / "_templates")]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
]

# The tutorials are scripts that are also notebooks. Each is run in an empty folder.
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode, nb_execution_timeout = "force", 600
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
# With numba, importing Cobaya's sampler compiles for longer than a tutorial runs.
os.environ["NUMBA_DISABLE_JIT"] = "1"

copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.highlight-text, .output) > div.highlight pre"
myst_enable_extensions = ["dollarmath"]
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


def add_downloads(app, page, template, context, doctree):
    """Offer each tutorial as the notebook that was run and as a script, and tidy its warnings."""
    if page.startswith("tutorials/") and (name := Path(page).name) != "README":
        folder = Path(app.outdir, "tutorials")
        folder.mkdir(exist_ok=True)
        shutil.copy(Path(app.env.mystnb_config.output_folder, f"{page}.ipynb"), folder)
        shutil.copy(Path(app.srcdir, f"{page}.py"), folder)
        links = f'<a href="{name}.ipynb" download>notebook</a> or a <a href="{name}.py">script</a>'
        offer = f"</h1><p>Download this page as a {links}.</p>"
        body = re.sub(r"/\S+\.py:\d+: (?=\w+Warning)", "", context["body"])  # the kernel's own file
        context["body"] = body.replace("</h1>", offer, 1)


def setup(app):
    app.connect("html-page-context", add_downloads)
