"""Objects that release 1 pickled open in every release. The files are never regenerated."""

import json
import pickle
from pathlib import Path

import map_table  # noqa: F401  (defines the user's family that one posterior has)
import numpy as np
import pytest

import gausspost as gp

TESTS = Path(__file__).parents[1]
EXPECTED = json.loads((TESTS / "release_1_pickles/expected.json").read_text("utf-8"))


def opened(name):
    return pickle.loads((TESTS / f"release_1_pickles/{name}.pickle").read_bytes())


def test_posteriors_are_those_of_their_files():
    for name, old in opened("posteriors").items():
        saved = gp.load(TESTS / f"format_1/{name}.json")
        x = saved.sample(200, seed=0)
        for post in old, pickle.loads(pickle.dumps(old)):
            assert np.array_equal(post.log_prob(x), saved.log_prob(x))
            assert np.array_equal(post.sample(200, seed=0), x)
            assert post(x[0]) == saved(x[0])
            assert repr(post) == repr(saved)


def test_a_chain_a_joint_and_what_other_libraries_hold():
    old = opened("others")
    assert gp.fit(old["chain"], model="gaussian").summary().to_dict()["notes"][0] == "a note"
    assert old["joint"].log_prob([0.3, 0.2]) == pytest.approx(EXPECTED["joint"])
    assert old["joint"].trust().reliable
    assert old["root"].pdf([0, 0]) == pytest.approx(1 / (2 * np.pi))
    assert old["move"].get_proposal(np.zeros((4, 2)), np.random.RandomState(0))[0].shape == (4, 2)
    assert old["names"].list() == ["x", "y"]


def test_results_say_what_they_said():
    for result, expected in zip(opened("others")["results"], EXPECTED["results"], strict=True):
        found = json.loads(json.dumps(result.to_dict()))
        assert holds(found, expected) and repr(result)


def holds(found, expected):
    """Whether it has all that was expected; later releases may add entries."""
    if isinstance(expected, dict):
        return all(holds(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return all(holds(*pair) for pair in zip(found, expected, strict=True))
    return found == expected
