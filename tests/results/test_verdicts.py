"""Each verdict is about the number asked for."""

import pickle
import warnings

import numpy as np
import pytest
from known import gaussian, mixture
from scipy.stats import norm

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")


@pytest.fixture(scope="module")
def flawed():
    """One Gaussian for samples whose tails are a little heavier."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000) * np.where(rng.random(100_000) < 0.02, 2.5, 1)
    return x, gp.fit(x, names=["a"], model="gaussian")


def test_a_small_flaw_is_an_error_in_the_bulk_and_no_warning(flawed):
    x, post = flawed
    assert "failed-check" in [note.code for note in post.notes]
    assert post.reliable and post.summary().reliable
    found = post.interval("a")
    assert found.reliable and abs(found.upper - np.quantile(x, 0.84)) < 2 * found.error < 0.1


def test_the_same_flaw_condemns_a_tension_in_the_tail(flawed, tmp_path):
    flawed[1].save(tmp_path / "a.json")
    post = gp.load(tmp_path / "a.json")
    assert post.reliable and gp.tension(post, gaussian([0.7], [[0.01]])).reliable
    far = gaussian([3.5], [[0.01]])
    with pytest.warns(gp.FitWarning, match="tail"):
        assert not gp.tension(post, far).reliable
    assert not gp.combine(post, far).reliable
    with pytest.warns(gp.FitWarning):
        assert not post.interval("a", 0.999).reliable
    with pytest.warns(gp.FitWarning):
        assert not post.summary(levels=[0.999]).reliable


def test_a_large_flaw_condemns_the_bulk():
    with pytest.warns(gp.FitWarning):
        post = gp.fit(np.random.default_rng(0).lognormal(0, 0.6, 3000), model="gaussian")
    assert not post.reliable and not post.summary().reliable
    assert "failed-check" in [note.code for note in post.summary().notes]


def test_chains_that_disagree_condemn_every_result():
    runs = [np.random.default_rng(k).normal(0, 1 + 3 * k, (1000, 1)) for k in (0, 1)]
    with warnings.catch_warnings(action="ignore"):
        post = gp.fit(runs)
        assert not (post.reliable or post.interval("x0").reliable or post.summary().reliable)


@pytest.mark.parametrize(("scale", "reliable"), [(0.95, True), (0.85, False)])
def test_a_mismatch_with_log_post_counts_by_its_size(scale, reliable):
    x = scale * np.random.default_rng(0).normal(size=(6000, 6))
    with warnings.catch_warnings(record=True, action="always") as said:
        post = gp.fit(x, log_post=-0.5 * (x**2).sum(axis=1))
        found = post.interval("x0")
    assert post.reliable == found.reliable == reliable == (not said)
    assert abs(found.upper - norm.ppf(0.84)) < 2.5 * found.error


@pytest.mark.parametrize("centre", [0.5, 1.2, 1.8, 2.2, 2.6, 3.5])
def test_the_summary_the_interval_and_the_table_have_one_limit(centre):
    post = gaussian([centre], [[1]], bounds={"a": (0, 20)})
    estimate = post.summary()["a"]
    for level, limit in (0.68, estimate.limit_68), (0.95, estimate.limit_95):
        found = post.interval("a", level)
        assert limit == ((None, found.upper) if found.lower is None else None)
        assert gp.table({"t": post}, level=level).intervals["t"]["a"] == found
        assert repr(found).split(": ")[1].split(" at ")[0] in str(post.summary())


@pytest.mark.parametrize("level", [0.5, 0.68, 0.95])
def test_pieces_hold_their_level(level):
    post = mixture([0.7, 0.3], [[2], [-2]], [[[0.09]], [[0.09]]])
    x = post.sample(20_000, seed=0)
    chain = gp.Chain(x, names=["a"], independent=True)
    table = gp.table({"fit": post, "chain": chain}, level=level)
    for found in (column["a"] for column in table.intervals.values()):
        ends = np.array(found.pieces)
        mass = np.diff(0.7 * norm.cdf(ends, 2, 0.3) + 0.3 * norm.cdf(ends, -2, 0.3)).sum()
        assert mass == pytest.approx(level, abs=0.015) and found.reliable
        assert len(ends) == 1 + (level > 0.6)
        assert pickle.loads(pickle.dumps(found)).pieces == found.pieces
    for format in "text", "latex", "markdown", "csv":
        assert ("or" in gp.table({"fit": post}, level=level, format=format)) == (level > 0.6)


def test_a_profile_with_two_modes_has_pieces():
    post = mixture([0.5, 0.5], [[2], [-2]], [[[0.09]], [[0.09]]])
    found = post.profile("a").interval(0.6827)
    assert np.allclose(found.pieces, [(-2.3, -1.7), (1.7, 2.3)], atol=0.01)
