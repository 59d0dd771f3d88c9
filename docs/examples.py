"""Run the manual's examples, and write what they print and draw back into the pages.

    python docs/examples.py [PAGE ...]

Each page runs from top to bottom in an empty folder, as it would for a reader who pastes it. What
a block prints, warnings included, goes in a ``text`` block after it. A picture that it saves is
copied to ``docs/figures`` if the page shows it. A block that follows the line ``<!-- not run -->``
is left alone, and so is one whose sampler is not installed.
"""

import contextlib
import importlib.util
import io
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import gausspost as gp

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(
    r"(?<!<!-- not run -->\n)^```python\n(?P<code>.*?)^```\n(\n```text\n(?P<said>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
LARGE = re.compile(r"^import (jax|numpyro|pymc|bilby)", re.MULTILINE)


def output_of(code, names):
    def show(message, category, *_):
        if issubclass(category, gp.GaussPostWarning):
            print(textwrap.fill(f"{category.__name__}: {message}", 100, subsequent_indent="  "))

    with contextlib.redirect_stdout(io.StringIO()) as said, warnings.catch_warnings():
        warnings.simplefilter("default", gp.GaussPostWarning)
        warnings.showwarning = show
        exec(code, names)
    return "".join(line.rstrip() + "\n" for line in said.getvalue().splitlines())


def rerun(text, is_wanted=importlib.util.find_spec):
    """The page with fresh output. It writes its files in the working directory."""
    names = {"__name__": "example"}

    def with_output(block):
        if not (large := LARGE.findall(block["code"])):
            said = output_of(block["code"], names)
        elif all(map(is_wanted, large)):  # such a block stands alone, and they disturb each other
            said = subprocess.check_output([sys.executable, "-c", block["code"]], text=True)
        else:
            return block[0]
        return f"```python\n{block['code']}```\n" + f"\n```text\n{said}```\n" * bool(said)

    try:
        return BLOCK.sub(with_output, text)
    finally:
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(text := rerun(page.read_text("utf-8")), "utf-8")
            for picture in Path().glob("*.png"):
                if f"figures/{picture})" in text:
                    shutil.copy(picture, ROOT / "docs/figures")
