"""Posteriors saved in format 3 open in every release. The files are never regenerated."""

import json
import pickle
from pathlib import Path

import format_reader
import numpy as np
import pytest

import gausspost as gp

FOLDER = Path(__file__).parents[1] / "format_3"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))


def document(name):
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


@pytest.mark.filterwarnings("ignore::gausspost.PriorWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_opens_whole(name, tmp_path):
    post, expected = gp.load(FOLDER / f"{name}.json"), EXPECTED[name]
    points = np.array(expected["points"])
    # An implied prior is a numerical integral, and an error is stored to few digits.
    for method, within in {
        "log_prob": 1e-8,
        "log_prob_error": 1e-4,
        "log_likelihood": 1e-2,
    }.items():
        values = [-np.inf if value is None else value for value in expected[method]]
        np.testing.assert_allclose(getattr(post, method)(points), values, within, within)
    assert post.reliable == expected["reliable"]
    post.save(tmp_path / "again.json")
    old, new = document(name), json.loads((tmp_path / "again.json").read_text("utf-8"))
    for key in old.keys() - {"gausspost_format", "written_by", "self_test"}:
        assert new[key] == old[key], key


@pytest.mark.parametrize("name", EXPECTED)
def test_the_described_format_gives_the_self_test(name):
    saved = document(name)
    for point, log_prob in zip(*map(saved["self_test"].get, ("points", "log_prob")), strict=True):
        assert format_reader.log_prob(saved, point) == pytest.approx(log_prob)


def test_a_saved_fingerprint_still_finds_its_chain():
    rng = np.random.default_rng(3)
    again = gp.fit(np.c_[rng.uniform(0.6, 0.8, 2000), rng.normal(size=2000)], names=["h", "b"])
    with pytest.warns(gp.ParameterWarning, match="twice"):
        gp.combine(FOLDER / "soft_wall.json", again)


def test_a_pickle_of_release_3_opens():
    post, expected = pickle.loads((FOLDER / "posterior.pickle").read_bytes()), EXPECTED["angle"]
    assert post.log_prob(expected["points"][0]) == pytest.approx(expected["log_prob"][0])


def test_a_changed_digit_of_the_prior_is_refused(tmp_path):
    saved = document("angle")
    saved["record"]["origin"]["whole_prior"]["parts"][0]["args"]["scale"] = 1.1
    (tmp_path / "edited.json").write_text(json.dumps(saved))
    with pytest.raises(gp.GaussPostError, match="damaged"):
        gp.load(tmp_path / "edited.json")


def test_the_files_cover_what_is_new():
    documents = list(map(document, EXPECTED))
    curves = (c for d in documents for step in d["maps"] for c in step.get("curves", ()) if c)
    assert {"soft-wall", "light-tail"} <= {curve["curve"] for curve in curves}
    origins = [each["record"]["origin"] for each in documents]
    parts = (part for each in origins for part in each.get("whole_prior", {}).get("parts", ()))
    assert {"dist", "period", "slope", "implied", "unknown"} <= {k for part in parts for k in part}
    assert all(each["lineage"] for each in origins)
    assert any("size" in code for each in documents for code in each["note_codes"])
