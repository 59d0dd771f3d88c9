"""The manual's examples run as pasted and say what the pages show, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(str(ROOT / "docs/examples.py"))
PAGES = [*EXAMPLES["PAGES"], ROOT / "tutorials/README.md"]
WITH_CODE = [page for page in PAGES if EXAMPLES["BLOCK"].search(page.read_text("utf-8"))]


def verdicts(text):
    """Digits differ between machines. Warnings and verdicts must not."""
    blocks = (block["said"] for block in EXAMPLES["BLOCK"].finditer(text))
    words = r"\w+Warning|docs/warnings\S+|NOT RELIABLE|not reliable|True|False"
    return [said and sorted(set(re.findall(words, said))) for said in blocks]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_examples_say_what_the_page_shows(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("getdist.cache_dir", None)
    # The examples of large samplers are run with the tests of their adapters.
    assert verdicts(EXAMPLES["rerun"](text, lambda library: False)) == verdicts(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
            assert anchor in slugs, target
