"""Posteriors saved in format 1 open in every release. The files are never regenerated."""

import json
from pathlib import Path

import map_table  # noqa: F401  (defines the user's family that one file names)
import numpy as np
import pytest

import gausspost as gp

FOLDER = Path(__file__).parents[1] / "format_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_opens_whole_with_the_same_density(name, tmp_path):
    post, expected = gp.load(FOLDER / f"{name}.json"), EXPECTED[name]
    points = np.array(expected["points"])
    log_prob = [-np.inf if value is None else value for value in expected["log_prob"]]
    np.testing.assert_allclose(post.log_prob(points), log_prob, rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose([post(x) for x in points], log_prob, rtol=1e-8, atol=1e-8)
    post.save(tmp_path / "again.json")
    old, new = (
        json.loads(path.read_text("utf-8"))
        for path in (FOLDER / f"{name}.json", tmp_path / "again.json")
    )
    assert (new["parameters"], new["record"]) == (old["parameters"], old["record"])


def test_the_files_cover_every_kind_of_map():
    maps = [
        step
        for name in EXPECTED
        for step in json.loads((FOLDER / f"{name}.json").read_text("utf-8"))["maps"]
    ]
    curves = {curve["curve"] for step in maps for curve in step.get("curves", ()) if curve}
    assert {step["map"] for step in maps} == {"elementwise", "linear", "bend"}
    assert curves == {
        *("scale", "wrap", "fence", "unbox", "box-cox", "abc", "spline"),
        "table-sinh-arcsinh",
    }
