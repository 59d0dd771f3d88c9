"""Objects that releases 1 and 2 pickled open in every release. The files are never regenerated."""

import json
import pickle
from pathlib import Path

import map_table  # noqa: F401  (defines the user's family that one posterior has)
import numpy as np
import pytest

import gausspost as gp

TESTS = Path(__file__).parents[1]
both = pytest.mark.parametrize("release", [1, 2])


def opened(release, name):
    return pickle.loads((TESTS / f"release_{release}_pickles/{name}.pickle").read_bytes())


def expected(release):
    return json.loads((TESTS / f"release_{release}_pickles/expected.json").read_text("utf-8"))


@both
def test_posteriors_are_those_of_their_files(release):
    for name, old in opened(release, "posteriors").items():
        saved = gp.load(TESTS / f"format_{release}/{name}.json")
        x = saved.sample(200, seed=0)
        for post in old, pickle.loads(pickle.dumps(old)):
            assert np.array_equal(post.log_prob(x), saved.log_prob(x))
            assert np.array_equal(post.sample(200, seed=0), x)
            assert post(x[0]) == saved(x[0])
            assert (repr(post), repr(post.prior)) == (repr(saved), repr(saved.prior))
            assert (post.notes, post.reliable) == (saved.notes, saved.reliable)


def test_a_chain_a_joint_and_what_other_libraries_hold():
    old = opened(1, "others")
    assert gp.fit(old["chain"], model="gaussian").summary().to_dict()["notes"][0] == "a note"
    assert old["joint"].log_prob([0.3, 0.2]) == pytest.approx(expected(1)["joint"])
    assert old["joint"].trust().reliable
    assert old["root"].pdf([0, 0]) == pytest.approx(1 / (2 * np.pi))
    assert old["move"].get_proposal(np.zeros((4, 2)), np.random.RandomState(0))[0].shape == (4, 2)
    assert old["names"].list() == ["x", "y"]


def test_a_chain_a_joint_and_a_prior_of_release_2():
    old = opened(2, "others")
    assert gp.fit(old["chain"], model="gaussian").names == old["chain"].names
    assert old["joint"].log_prob([0.3, 0.2]) == pytest.approx(expected(2)["joint"])
    assert old["joint"].trust().reliable
    assert old["prior"].to_dict()["parameters"]["x"]["dist"] == "norm"


@both
def test_results_say_what_they_said(release):
    results = opened(release, "others")["results"]
    for result, said in zip(results, expected(release)["results"], strict=True):
        found = json.loads(json.dumps(result.to_dict()))
        assert holds(found, said) and repr(result)


def holds(found, expected):
    """Whether it has all that was expected; later releases may add entries."""
    if isinstance(expected, dict):
        return all(holds(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return all(holds(*pair) for pair in zip(found, expected, strict=True))
    return found == expected
