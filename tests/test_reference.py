"""The reference has every public name, with its parameters, result and an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import gausspost as gp

HERE = Path(__file__).parent
PAGE = (HERE.parent / "docs/api.md").read_text("utf-8")
PROMISED = re.findall(
    r"^\w+(?:\.\w+)?$", (HERE / "public_interface.txt").read_text("utf-8"), re.MULTILINE
)


def found(name):
    owner, _, member = name.partition(".")
    return getattr(getattr(gp, owner), member, None) if member else getattr(gp, owner)


def is_function(name):
    return inspect.isfunction(found(name))


NOT_OURS = {"__version__", *(f"Table.{member}" for member in dir(str))}
NAMES = [name for name in PROMISED if name not in NOT_OURS]
CALLABLES = [name for name in NAMES if is_function(name) or inspect.isclass(found(name))]
# The kinds of warning differ only in name, and an inherited method is tried once.
WITH_EXAMPLES = {
    found(name): name
    for name in CALLABLES
    if gp.GaussPostWarning not in getattr(found(name), "__bases__", ())
}


def sections(value):
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(value, title):
    heads = re.findall(r"^\S[^:\n]*", sections(value).get(title, ""), re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def test_the_page_lists_every_name():
    listed = set(re.findall(r"^   (\w+)$", PAGE, re.MULTILINE))
    assert listed == set(gp.__all__) - {"__version__"}


def test_every_function_gives_its_parameters_and_result():
    for name in [*filter(is_function, NAMES), "Chain", "Family", "Note"]:
        signature = inspect.signature(found(name))
        public = {each for each in signature.parameters if each != "self" and each[0] != "_"}
        assert entries(found(name), "Parameters") == public, name
        if is_function(name) and signature.return_annotation not in (None, "None"):
            assert entries(found(name), "Returns"), name


def test_every_attribute_is_described():
    for name in set(NAMES) - set(CALLABLES):
        owner, member = name.split(".")
        listed = [entries(k, t) for k in found(owner).__mro__ for t in ("Attributes", "Parameters")]
        has_docstring = isinstance(found(name), property) and found(name).__doc__
        assert has_docstring or member in set().union(*listed), name


@pytest.fixture(scope="module")
def assumed():
    names = {}
    exec(re.search(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[1], names)
    return names


@pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES.values())
def test_the_example_runs(name, assumed, tmp_path, monkeypatch):
    text = sections(found(name)).get("Examples", "")
    assert ">>>" in text and "+SKIP" not in text
    for library in re.findall(r"import (jax|numpyro|pymc|bilby)", text):
        pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, dict(assumed), name, None, None)
    failed, _ = doctest.DocTestRunner(verbose=False).run(example)
    pyplot.close("all")
    assert not failed
