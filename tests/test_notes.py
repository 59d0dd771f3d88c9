"""Notes carry codes, and warnings can be filtered by kind."""

import ast
import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gausspost as gp
from gausspost.notes import DOUBTS, WARNINGS, warn

ROOT = Path(__file__).parents[1]
HALF = np.abs(np.random.default_rng(0).normal(size=(3000, 1)))


def test_a_warning_has_its_kind_and_code_and_can_be_filtered():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", gp.FitWarning)
        gp.fit(HALF, model="gaussian")
    (warning,) = said
    assert (warning.category, warning.message.code) == (gp.BoundsWarning, "sharp-edge")
    assert warning.filename == __file__


def test_a_note_is_text_that_keeps_its_code():
    note = pickle.loads(pickle.dumps(gp.Note("sharp-edge", "some words", ["x"])))
    assert (json.dumps(note), note.code, note.about) == ('"some words"', "sharp-edge", ("x",))


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_reliable_follows_the_code_of_a_saved_note(tmp_path, version):
    gp.fit(HALF, model="spline").save(path := tmp_path / "post.json")
    data = json.loads(path.read_text("utf-8"))
    if version == 1:
        del data["note_codes"]
    else:
        data["record"]["notes"] = ["reworded"] * len(data["note_codes"])
    path.write_text(json.dumps(data | {"gausspost_format": version}))
    found = gp.savage_dickey(gp.load(path), {"x0": 0.02}, prior=0.1)
    assert not found.reliable and "sharp-edge" in [note.code for note in found.notes]


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
def test_a_doubt_about_one_parameter_reaches_those_that_it_moves():
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 3000)
    post = gp.fit(x[x[:, 0] > -0.3], names=["x", "y"], model="gaussian")  # an undeclared bound
    assert post.marginal("y").reliable
    apart = gp.combine(post, {"y": stats.norm(0, 9)}).fit(model="gaussian").marginal("y")
    assert "sharp-edge" not in [note.code for note in apart.notes]
    summed = post.derive({"s": "x + y"})
    for made in (
        post.condition({"x": -0.5}),
        post.with_prior({"x": stats.norm(0, 1)}).marginal("y"),
        gp.combine(post, {"x": stats.norm(0, 1)}).fit(model="gaussian").marginal("y"),
        gp.combine(summed, {"y": stats.norm(0, 9)}).fit(["s", "y"], model="gaussian").marginal("s"),
        summed.marginal(["s", "y"]).marginal("s"),
    ):
        assert "sharp-edge" in [note.code for note in made.notes]
    assert not gp.savage_dickey(post.condition({"x": 0}), {"y": 2}, prior=0.1).reliable


def test_every_code_in_the_source_is_listed():
    used = set()
    for path in (ROOT / "gausspost").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            called = isinstance(node, ast.Call) and ast.unparse(node.func)
            if called in ("Note", "notes.doubt") and isinstance(node.args[0], ast.Constant):
                used.add(node.args[0].value)
    assert len(used) > 20 and used <= set(WARNINGS)
    assert all(getattr(gp, kind.__name__) is kind for kind in WARNINGS.values())


def test_each_code_has_an_entry_under_its_kind_that_says_if_it_is_a_doubt():
    entries = {
        code: (section.split()[0], first == "**Doubt.**")
        for section in (ROOT / "docs/warnings.md").read_text("utf-8").split("\n## ")
        for code, first in re.findall(r"^### (.*)\n\n(\S+)", section, re.MULTILINE)
    }
    assert entries == {code: (kind.__name__, code in DOUBTS) for code, kind in WARNINGS.items()}


def test_a_warning_names_its_entry_once_however_often_it_is_passed_on():
    with pytest.warns(gp.ConvergenceWarning) as said:
        warn(gp.Note("short-chain", "some words"))
        warn(said[0].message.args[0])
    assert [str(each.message) for each in said] == ["some words [docs/warnings.md#short-chain]"] * 2
