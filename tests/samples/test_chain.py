import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gausspost import Chain, GaussPostError
from gausspost.samples.chain import selected

ROWS = np.arange(12.0).reshape(6, 2)


def test_defaults():
    chain = Chain([1, 2, 3])
    assert (chain.samples.shape, chain.names, chain.labels) == ((3, 1), ["x0"], ["x0"])
    assert (chain.bounds, chain.offsets, chain.log_post) == ({"x0": (None, None)}, (0, 3), None)
    assert_array_equal(chain.weights, 1)


def test_the_callers_arrays_are_neither_shared_nor_frozen():
    rows, weights = ROWS.copy(), np.ones(6)
    chain = Chain(rows, weights)
    rows[:], weights[:] = -1, -1
    assert_array_equal(chain.samples, ROWS)
    assert_array_equal(chain.weights, 1)


@pytest.mark.parametrize(
    "copied", [lambda c: c, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_immutable(copied):
    chain = copied(Chain(ROWS, log_post=np.zeros(6), names=["a", "b"]))
    for array in (chain.samples, chain.weights, chain.log_post):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    chain.names.clear()
    chain.bounds.clear()
    assert chain.names == list(chain.bounds) == ["a", "b"]


def test_selection_carries_what_belongs_to_each_column():
    bounds = {"a": (0, 10), "b": (-np.inf, 20)}
    chain = Chain(
        ROWS, None, None, ["a", "b"], bounds, labels={"b": "B"}, periodic="a", derived="b"
    )
    chosen = selected(chain, ["b"])
    assert_array_equal(chosen.samples, ROWS[:, 1:])
    assert (chosen.labels, chosen.derived, chosen.periodic) == (["B"], ["b"], [])
    assert chosen.bounds == {"b": (None, 20)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": np.ones((2, 2, 2))}, "shape"),
        ({"samples": np.ones((0, 2))}, "no samples"),
        ({"samples": ROWS * 1j}, "complex"),
        ({"samples": [["a", "b"]]}, "real numbers"),
        ({"samples": np.where(ROWS == 3, np.nan, ROWS)}, "'x1' has NaN"),
        ({"samples": np.ma.masked_equal(ROWS, 3)}, "masked"),
        ({"weights": [1, 1, -1, 1, 1, 1]}, "row 2 is negative"),
        ({"weights": np.zeros(6)}, "every weight is zero"),
        ({"weights": np.ones(5)}, "one for each row"),
        ({"log_post": [0, 0, 0, -np.inf, 0, 0]}, "row 3"),
        ({"names": ["a"]}, "1 names for 2"),
        ({"names": ["a", "a"]}, "more than once"),
        ({"bounds": {"x0": (1, None)}}, "outside its bounds"),
        ({"bounds": {"X0": (0, 99)}}, "did you mean 'x0'"),
        ({"periodic": ["x0"]}, "both ends"),
        ({"offsets": [0, 4, 4, 6]}, "offsets"),
        ({"offsets": [0, 2.5, 6]}, "offset"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(GaussPostError, match=message):
        Chain(**{"samples": ROWS, **changes})


def test_only_rows_sorted_by_density_are_taken_as_independent():
    x = np.random.default_rng(0).normal(size=(500, 2))
    log_post = -(x**2).sum(axis=1)
    order = np.argsort(log_post)
    assert Chain(x[order], log_post=log_post[order]).independent
    assert not Chain(x, log_post=log_post).independent
