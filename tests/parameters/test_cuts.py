"""Cuts, against a normal that a line through its centre cuts in half."""

import json

import numpy as np
import pytest
from joint.exact import gaussian
from scipy import stats

import gausspost as gp
from gausspost.fitting.cuts import cut_down
from gausspost.fitting.edges import EdgeSearch
from gausspost.parameters.cut import as_cuts
from gausspost.priors.prior import Prior
from gausspost.samples.rows import Rows

BOX = {"w": (-6, 6), "wa": (-6, 6)}
FLAT = {"bounds": BOX, "priors": dict.fromkeys(BOX, Prior("uniform"))}


def cut(post, *cuts):
    return gp.Posterior(cut_down(post._density, as_cuts(cuts)))


HALF = cut(gaussian(BOX, [0, 0], np.eye(2), **FLAT), "w + wa < 0")
ALONG = stats.halfnorm(scale=np.sqrt(2))  # of -(w + wa)


def test_density_and_draws(tmp_path):
    HALF.save(tmp_path / "half.json")
    post, x = gp.load(tmp_path / "half.json"), np.array([[-1, 0.5], [1, 0.5]])
    truth = [np.log(2) + stats.norm.logpdf(x[0]).sum(), -np.inf]
    for found in post.log_prob(x), [post(x[0]), post(x[1])], post(np.tile(x, (200, 1)))[:2]:
        assert list(found) == pytest.approx(truth, abs=1e-3)
    assert post.grad_log_prob(x) == pytest.approx(np.array([[1, -0.5], [0, 0]]))
    assert stats.kstest(-post.sample(5000, 0).sum(axis=1), ALONG.cdf).pvalue > 0.01
    assert post.summary()["w"].mean == pytest.approx(-ALONG.mean() / 2, abs=0.002)
    assert post.prior.cuts == ["w + wa < 0"]
    grid = post.to_getdist().density2D(["w", "wa"])
    assert not grid.P[grid.x + grid.y[:, None] > 0.05].any()


def test_a_cut_that_leaves_nothing_is_refused_on_loading(tmp_path):
    HALF.save(path := tmp_path / "half.json")
    data = json.loads(path.read_text("utf-8"))
    point = data["self_test"]["points"][0][0]
    data["cuts"].append(f"{point - 1e-9} < w < {point + 1e-9}")
    path.write_text(json.dumps(data))
    with pytest.raises(gp.GaussPostError, match="damaged"):
        gp.load(path)


@pytest.mark.parametrize("text", ["w + wa < 0", "wa < 0.5 * w**2 - 0.5", "w**2 + wa**2 < 2"])
def test_prior_transform(text):
    post = cut(gaussian(BOX, [0, 0], np.eye(2)), text)
    u = np.random.default_rng(0).random((6000, 2))
    x, truth = post.prior_transform(u), post.sample(50_000, 0)
    assert np.isfinite(post.log_prob(x)).all()
    assert np.isfinite(post.log_prob(post.prior_transform([[0, 0], [0, 1], [1, 0], [1, 1]]))).all()
    for axis in [1, 0], [0, 1], [1, 1]:
        assert stats.ks_2samp(x @ axis, truth @ axis).pvalue > 0.003
    assert np.median(np.abs(stats.norm.cdf(post.to_gaussian(x[:200])) - u[:200])) < 1e-4


@pytest.mark.filterwarnings("ignore::gausspost.ApproximationWarning")
def test_marginals_and_slices():
    assert HALF.marginal("w")(0.7) == pytest.approx(stats.skewnorm(-1).logpdf(0.7), abs=0.03)
    sliced = HALF.condition({"w": 1})
    assert sliced(-1.5) == pytest.approx(stats.truncnorm(-6, -1).logpdf(-1.5), abs=2e-3)
    assert sliced(-0.5) == -np.inf


def test_the_prior_is_normalised_within_the_cut():
    """By symmetry, the cut changes none of these."""
    gain = np.log(144 / (2 * np.pi * np.e))
    assert gp.information_gain(HALF).nats == pytest.approx(gain, abs=0.015)
    log_b = gp.savage_dickey(HALF, {"w": -1, "wa": 0}).log_b
    assert log_b == pytest.approx(np.log(144 / (2 * np.pi)) - 0.5, abs=0.01)
    joint = gp.combine(HALF, cut(gaussian(BOX, [0, 0], 2 * np.eye(2), **FLAT), "w + wa < 0"))
    ratio = joint.evidence_ratio()
    assert ratio.absolute and ratio.log_ratio == pytest.approx(np.log(144 / (6 * np.pi)), abs=0.02)
    assert joint.fit(model="gaussian").sample(5000, 0).sum(axis=1).max() < 0


def test_an_undeclared_cut_is_reported_and_a_declared_one_is_not():
    x = HALF.sample(4000, 1)
    with pytest.warns(gp.GaussPostWarning) as said:
        gp.fit(x, names=["w", "wa"], model="gaussian")
    assert sum('cuts=["w + wa < 0"]' in str(each.message) for each in said) == 1
    with pytest.warns(gp.GaussPostWarning) as said:
        post = gp.fit(x, names=["w", "wa"], model="gaussian", cuts=["w + wa < 0", "w < 0"])
    codes = {each.message.code for each in said}
    assert "dropped-rows" in codes and "sharp-edge" not in codes
    assert (post.bounds["w"], post.prior.cuts) == ((None, 0), ["w + wa < 0"])
    with pytest.raises(gp.GaussPostError, match="direction"):
        gp.fit(x, names=["w", "wa"], cuts="w + wa > 0")


@pytest.mark.filterwarnings("ignore::gausspost.FitWarning")
def test_a_cut_on_a_learned_column():
    a, b = np.random.default_rng(0).normal(1, 0.1, (2, 3000))
    table = {name: x[a * b < 1.1] for name, x in {"a": a, "b": b, "p": a * b}.items()}
    post = gp.fit(table, ["a", "b"], cuts=["0.2 < p < 1.1"], model="gaussian")
    assert 1.09 < post.sample(20_000, 0).prod(axis=1).max() < 1.1001


def test_an_evidence_normalises_its_prior_within_the_cut():
    x = HALF.sample(3000, 2)
    chain = gp.Chain(x, None, stats.norm.logpdf(x).sum(axis=1), list(BOX), BOX)
    # Half of a unit likelihood, under a prior that is flat on half of the box.
    for how in {"prior": "uniform", "cuts": ["w + wa < 0"]}, {"prior": HALF.prior}:
        found = gp.evidence(chain, model="gaussian", **how)
        assert found.log_z == pytest.approx(-np.log(144), abs=0.05)
    with pytest.raises(gp.GaussPostError, match="past those cuts"):
        gp.evidence(chain, prior="uniform", cuts="w < 0")


def test_a_bound_seen_along_a_sum_is_not_taken_for_a_cut():
    rng = np.random.default_rng(0)
    a = rng.uniform(0, 20, 4000)
    x = np.c_[a, rng.normal(size=4000) * (0.01 + a / 20)]
    assert not EdgeSearch(Rows.of(gp.Chain(x, names=["a", "b"], bounds={"a": (0, 20)}))).found


def test_a_fit_with_no_ln_p_has_the_moments_of_its_rows():
    """As a maximum-likelihood fit must, far more closely than the rows have the true ones."""
    misses = []
    for seed in range(3):
        x = np.random.default_rng(seed).normal(size=(4000, 2))
        x = x[x.sum(axis=1) < 0.5][:2000]
        post = gp.fit(x, names=["a", "b"], cuts=["a + b < 0.5"])
        own, true = post.sample(200_000, 0).sum(axis=1), x.sum(axis=1)
        misses += [(own.mean() - true.mean()) / true.std(), own.std() / true.std() - 1]
    assert np.abs(misses).mean() < 0.5 / np.sqrt(2000)


def test_new_coordinates_keep_a_cut_that_they_cannot_state():
    with pytest.warns(gp.ApproximationWarning):
        post = HALF.derive({"e": "exp(w / 3)"}).marginal(["e", "wa"])
    e, wa = post.sample(50_000, 0).T
    along = -(3 * np.log(e) + wa)
    assert np.mean(along < 0) < 0.01
    assert along.mean() == pytest.approx(ALONG.mean(), abs=0.02)


def test_fixing_a_formula_of_one_parameter_keeps_the_cut_exactly():
    post = HALF.derive({"e": "exp(w / 3)"}).condition({"e": np.exp(0.2)})
    x = np.array([[-2.0], [-0.61], [-0.59]])
    assert post(x) == pytest.approx(stats.truncnorm(-6, -0.6).logpdf(x[:, 0]), abs=2e-3)
