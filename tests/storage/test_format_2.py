"""Posteriors saved in format 2 open in every release. The files are never regenerated."""

import json
from pathlib import Path

import format_reader
import numpy as np
import pytest

import gausspost as gp

TESTS = Path(__file__).parents[1]
FOLDER = TESTS / "format_2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))


def document(name):
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_opens_whole(name, tmp_path):
    post, expected = gp.load(FOLDER / f"{name}.json"), EXPECTED[name]
    points, old = np.array(expected["points"]), document(name)
    log_prob = [-np.inf if value is None else value for value in expected["log_prob"]]
    np.testing.assert_allclose(post.log_prob(points), log_prob, rtol=1e-9, atol=1e-8)
    # With cuts, the errors rest on random draws too.
    errors, precision = expected["log_prob_error"], 0.1 if "cuts" in old else 1e-4
    np.testing.assert_allclose(post.log_prob_error(points), errors, precision)
    if post.derived:
        derived = post._density.columns(points[0], post.derived)
        np.testing.assert_allclose(derived, expected["derived"], 1e-9)
    assert post.reliable == expected["reliable"]
    post.save(tmp_path / "again.json")
    new = json.loads((tmp_path / "again.json").read_text("utf-8"))
    for key in old.keys() - {"gausspost_format", "written_by", "self_test"}:
        assert new[key] == old[key], key


@pytest.mark.parametrize("name", ["bounds", "funnel", "log_post"])
def test_the_described_format_gives_the_self_test(name):
    saved = document(name)
    point, test = saved["self_test"]["points"][0], saved["self_test"]
    assert format_reader.log_prob(saved, point) == pytest.approx(test["log_prob"][0])
    error = format_reader.log_prob_error(saved, point)
    assert error == pytest.approx(test["log_prob_error"][0], rel=0.01)


def test_the_files_cover_what_is_new():
    documents = list(map(document, EXPECTED))
    assert {"replicas", "cuts", "derived", "note_codes"} <= {key for d in documents for key in d}
    curves = (c for d in documents for step in d["maps"] for c in step.get("curves", ()) if c)
    assert {"log", "tail"} <= {curve["curve"] for curve in curves}


def test_a_file_of_format_1_says_that_it_has_no_replicas():
    post = gp.load(TESTS / "format_1/gaussian.json")
    with pytest.raises(gp.GaussPostError, match="no replicas.*fit its chain again"):
        post.log_prob_error(post.sample(1, seed=0))
