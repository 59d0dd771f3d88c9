"""The steps of docs/architecture.md give a map that works everywhere."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from built import posterior_of
from scipy import stats

import gausspost as gp
from gausspost.density.flow import Flow
from gausspost.density.maps import MAPS
from gausspost.density.mixture import Mixture
from gausspost.fitting.describe import describe
from gausspost.fitting.loss import Loss
from gausspost.fitting.refine import refine
from gausspost.samples.rows import Rows

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
OPEN = np.array([[-np.inf, np.inf]] * 2)


@pytest.fixture
def shear():
    (code,) = re.findall(
        r"```python\n(# gausspost/density/maps.*?)```", PAGE.read_text("utf-8"), re.S
    )
    exec(code, globals())
    yield globals()["Shear"]
    del MAPS["shear"]


def over_normal(step, box=OPEN):
    base = Mixture.from_covariances(np.ones(1), np.zeros((1, 2)), np.eye(2)[None], box)
    return Flow((step,), base)


def test_it_is_evaluated_saved_and_pickled(shear, tmp_path):
    post = posterior_of(over_normal(shear(0.7)), dict.fromkeys("ab", (None, None)), "ab")
    post.save(tmp_path / "post.json")
    x = post.sample(5, seed=0)
    truth = stats.norm.logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1], np.sin(x[:, 0]) * 0.7)
    for each in post, gp.load(tmp_path / "post.json"), pickle.loads(pickle.dumps(post)):
        np.testing.assert_allclose(each.log_prob(x), truth)
        assert each.log_prob(x[0]) == pytest.approx(truth[0])


def test_it_is_fitted(shear):
    a, e = np.random.default_rng(0).normal(size=(2, 20_000))
    rows = Rows.of(gp.Chain(np.c_[a, 2 * np.sin(a) + e]))
    flow = refine(over_normal(shear(0.0)), Loss.of(rows)).flow
    assert flow.maps[0].params == pytest.approx([2], abs=0.1)
    assert describe(flow) == "shear + Gaussian"


def test_it_is_refused_after_a_bound_that_it_does_not_carry(shear):
    box = np.array([[0, np.inf], [-np.inf, np.inf]])
    with pytest.raises(gp.GaussPostError, match="shear map cannot follow a bound"):
        Flow.from_data(over_normal(shear(0.7), box).to_data(), box)
