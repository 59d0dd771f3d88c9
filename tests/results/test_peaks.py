"""Best fits, profiles and significances, against closed forms."""

import json
import pickle

import numpy as np
import pytest
from known import gaussian, mixture
from matplotlib import pyplot
from scipy import optimize, stats

import gausspost as gp
from gausspost.priors.prior import Prior

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
MEAN = np.array([1.0, -2.0, 3e-9])
SCALES = np.array([1.0, 30.0, 1e-10])
COVARIANCE = np.array([[1, 0.9, 0.2], [0.9, 1, 0.4], [0.2, 0.4, 1]]) * np.outer(SCALES, SCALES)
TILTED = gaussian(MEAN, COVARIANCE).derive({"sum": "a + b / 30", "twice": "2 * a"})
PAIR = [[1, 0.6], [0.6, 1]]


def test_the_best_fit_of_a_gaussian_in_odd_units():
    found = TILTED.best_fit()
    np.testing.assert_allclose([found.point[n] for n in "abc"] / SCALES, MEAN / SCALES, atol=1e-3)
    assert found.point["twice"] == pytest.approx(2, abs=2e-3) and found.reliable
    assert found.log_prob == pytest.approx(TILTED.log_prob(MEAN))
    assert 0.5 < found.error["a"] * 1e5**0.5 < 6  # a mode is known less well than a mean


def test_the_best_fit_is_in_the_highest_mode_and_not_the_heaviest():
    d = 8
    means, narrow = [np.zeros(d), np.r_[5.0, np.zeros(d - 1)]], 0.64**2 * np.eye(d)
    post = mixture([0.96, 0.04], means, [np.eye(d), narrow], names="abcdefgh")
    assert post.best_fit().point["a"] == pytest.approx(5, abs=0.01)


def test_equal_modes_are_a_doubt():
    post = mixture([0.5, 0.5], [[-4], [4]], [[[1]], [[1]]], size=1000)
    with pytest.warns(gp.ConvergenceWarning, match="another peak"):
        assert not post.best_fit().reliable


def test_the_best_fit_lies_on_a_bound_or_a_cut():
    bounded = gaussian([-1, 0], PAIR, cuts=["a + 0 * b > 0"]).best_fit()
    assert list(bounded.point.values()) == pytest.approx([0, 0.6], abs=1e-3)
    assert gaussian([-1, 0], np.eye(2), bounds={"a": (0, 9)}).best_fit().point["a"] == 0
    round_cut = gaussian([1.2, 1.6], np.eye(2), cuts=["a**2 + b**2 < 1"]).best_fit()
    assert list(round_cut.point.values()) == pytest.approx([0.6, 0.8], abs=1e-3)
    assert "on a bound or a cut" in round_cut.notes[0]


def test_the_prior_is_divided_out_unless_it_is_kept():
    # A likelihood N(1, 1) under a prior N(0, 2²) gives N(0.8, 0.8).
    prior = Prior("norm", {"loc": 0, "scale": 2})
    post = gaussian([0.8, 0], np.diag([0.8, 1]), priors={"a": prior})
    assert post.best_fit().point["a"] == pytest.approx(0.8, abs=1e-3)
    assert post.best_fit(likelihood=True).point["a"] == pytest.approx(1, abs=1e-3)
    found = post.significance({"a": -1})
    assert found.delta_chi2 == pytest.approx(4, abs=1e-3)
    assert found.credible_sigma == pytest.approx(1.8 / 0.8**0.5, abs=0.01)
    assert post.significance({"a": -1}, keep_priors="a").delta_chi2 == pytest.approx(4.05, abs=1e-3)


def test_a_parameter_that_only_its_prior_holds_is_a_doubt():
    post = gaussian([0.3, 0], np.eye(2), priors={"a": Prior("norm", {"loc": 0, "scale": 1})})
    with pytest.warns(gp.ExtrapolationWarning, match="keep_priors"):
        assert not post.significance({"b": 1}).reliable
    assert post.significance({"b": 1}, keep_priors=["a"]).sigma == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("name", "mean", "variance"), [("a", 1, 1), ("sum", 1 - 2 / 30, 3.8)])
def test_the_profile_of_a_gaussian_is_its_parabola(name, mean, variance):
    found = TILTED.profile(name)
    np.testing.assert_allclose(found.delta_chi2, (found.values - mean) ** 2 / variance, atol=1e-3)
    assert min(found.delta_chi2[[0, -1]]) > 9 and found.reliable
    ends, truth = found.interval(0.95), stats.norm(mean, variance**0.5).interval(0.95)
    assert (ends.lower, ends.upper) == pytest.approx(truth, abs=1e-3)
    assert json.loads(json.dumps(found.to_dict()))["values"] == found.values.tolist()


def test_a_profile_follows_whichever_mode_is_higher_and_is_not_the_marginal():
    means, covariances = [[-1, -4], [1.5, 4]], [np.diag([1, 0.1]), np.diag([1, 2.0])]
    found = mixture([0.4, 0.6], means, covariances).profile("a")
    tops = [
        w * stats.norm(m[0]).pdf(found.values) / c[1, 1] ** 0.5
        for w, m, c in zip([0.4, 0.6], means, covariances, strict=True)
    ]
    truth = -2 * np.log(np.max(tops, axis=0) / np.max(tops))
    np.testing.assert_allclose(found.delta_chi2, truth, atol=0.01)
    profile, marginal = (line.get_data() for line in found.plot().axes[0].lines[:2])
    density = 0.4 * stats.norm(-1).pdf(marginal[0]) + 0.6 * stats.norm(1.5).pdf(marginal[0])
    near = marginal[1] < 6
    np.testing.assert_allclose(
        marginal[1][near], -2 * np.log(density / density.max())[near], atol=0.1
    )
    assert np.interp(1.5, *profile) > 2
    pyplot.close("all")


def test_a_profile_runs_along_a_cut_and_ends_at_a_bound():
    found = gaussian([0, 0], np.eye(2), bounds={"a": (-0.5, None)}, cuts=["a + b < 1"]).profile("a")
    truth = found.values**2 + np.maximum(found.values - 1, 0) ** 2
    np.testing.assert_allclose(found.delta_chi2, truth, atol=1e-3)
    ends = found.interval(0.95)
    root = optimize.brentq(lambda a: a**2 + (a - 1) ** 2 - stats.chi2(1).ppf(0.95), 1, 3)
    assert (ends.lower, ends.upper) == (None, pytest.approx(root, abs=5e-3))


def test_a_profile_in_two_parameters():
    found = gaussian(MEAN, COVARIANCE, cuts=["a - b / 30 < 2"]).profile(["a", "b"])
    a, b = np.meshgrid(*found.values, indexing="ij")
    z = np.stack([a - 1, b + 2], axis=-1)
    truth = np.where(a - b / 30 < 2, (z @ np.linalg.inv(COVARIANCE[:2, :2]) * z).sum(-1), np.inf)
    np.testing.assert_allclose(found.delta_chi2, truth, atol=1e-3)
    inner = found.plot().axes[0].collections[-1].get_paths()[0].vertices - MEAN[:2]
    drawn = (inner @ np.linalg.inv(COVARIANCE[:2, :2]) * inner).sum(-1)
    np.testing.assert_allclose(drawn, stats.chi2(2).ppf(0.68), atol=0.05)
    pyplot.close("all")
    with pytest.raises(gp.GaussPostError, match="one parameter"):
        found.interval()


def test_an_angle_is_followed_across_its_seam():
    x = np.random.default_rng(0).normal([355, 0], [10, 1], (4000, 2)) % [360, np.inf]
    x[:, 1] = np.random.default_rng(1).normal(size=4000)
    post = gp.fit(x, bounds={"x0": (0, 360)}, periodic=["x0"], model="gaussian")
    assert post.best_fit().point["x0"] == pytest.approx(355, abs=0.5)
    assert post.significance({"x0": 15}).delta_chi2 == pytest.approx(4, abs=0.3)
    for found in post.interval("x0", 0.95), post.profile("x0", keep_priors=True).interval(0.95):
        assert (found.lower, found.upper) == pytest.approx((335.4, 374.6), abs=1)


@pytest.mark.parametrize("sigma", [1.5, 3.6])
@pytest.mark.parametrize("names", [["a"], ["sum", "c"], ["c", "a", "b"]])
def test_both_significances_of_a_gaussian_are_the_same(names, sigma):
    delta = stats.chi2(len(names)).isf(2 * stats.norm.sf(sigma))
    along = np.array([1, 1 / 30, 0] if "sum" in names else [1, 0, 0])
    a, b, c = MEAN + COVARIANCE @ along * np.sqrt(delta / (along @ COVARIANCE @ along))
    point = {"a": a, "b": b, "c": c, "sum": a + b / 30}
    found = TILTED.significance({name: point[name] for name in names})
    assert (found.delta_chi2, found.sigma) == pytest.approx((delta, sigma), abs=1e-3)
    assert found.credible_sigma == pytest.approx(sigma, abs=0.06)


def test_a_point_on_a_bound_has_the_p_value_of_simulated_data():
    found = gaussian([1.5, 1], np.eye(2), bounds={"a": (0, None)}).significance({"a": 0, "b": 0})
    a, b = np.random.default_rng(0).normal(size=(2, 10**6))
    assert found.delta_chi2 == pytest.approx(3.25, abs=1e-3)
    assert found.p_value == pytest.approx(np.mean(a.clip(0) ** 2 + b**2 > 3.25), rel=0.01)


def test_a_point_beyond_the_chain_is_flagged():
    with pytest.warns(gp.ExtrapolationWarning):
        found = gaussian([0, 0], PAIR, size=2000).significance({"a": 5})
    assert not found.reliable and "NOT RELIABLE" in repr(found)
    assert found.error > 25 * np.sqrt(2 / 2000)  # what the doubt of its variance alone would give


def test_a_marginal_says_that_it_is_no_full_profile():
    with pytest.warns(gp.ApproximationWarning, match="not a full profile: c had been integrated"):
        found = TILTED.marginal(["a", "b"]).profile("a")
    assert not found.reliable and not found.interval().reliable


def test_a_joint_with_a_function_that_fails_past_the_cut():
    def likelihood(a, b, c):
        assert (a + b <= 0).all()
        return -0.5 * ((a - 1) ** 2 + (c - b) ** 2)

    post = gaussian([0, 0], np.eye(2), cuts=["a + b < 0"]).derive({"d": "a - b"})
    joint = gp.combine(post, likelihood, prior={"c": stats.norm(0, 3)}, vectorize=True)
    # On the cut, χ² = 2a² + (a - 1)², which is least at a third.
    best = joint.best_fit(likelihood=True).point
    assert [best[name] for name in "abcd"] == pytest.approx(np.array([1, -1, -1, 2]) / 3, abs=2e-3)
    assert joint.significance({"d": 0}).delta_chi2 == pytest.approx(1 / 3, abs=1e-3)
    assert joint.summary("c", levels=0.9)["c"].intervals[0.9].reliable


def test_asking_leaves_a_posterior_as_light_as_it_was():
    post = gaussian([0, 0], PAIR)
    size = len(pickle.dumps(post))
    post.interval("a")
    assert len(pickle.dumps(post)) == size


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: TILTED.profile(["a", "b", "c"]), "one or two"),
        (lambda: TILTED.profile(["a", "twice"]), "twice is a function of a"),
        (lambda: TILTED.significance({"A": 1}), "did you mean 'a'"),
        (lambda: TILTED.significance({"a": "x"}), "finite number"),
        (lambda: TILTED.significance([1, 2]), "name: value"),
        (lambda: TILTED.best_fit(True, keep_priors=["z"]), "unknown parameter 'z'"),
        (lambda: gaussian([0, 0], PAIR, cuts="a < b").significance({"a": 1, "b": 0}), "outside"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(gp.GaussPostError, match=cause):
        call()


def test_a_flat_density_has_no_credible_contour_to_quote():
    post = gaussian([0.7], [[100]], bounds={"a": (0, 1)}, size=2000)
    with pytest.warns(gp.ConvergenceWarning, match="credible contour"):
        assert not post.significance({"a": 0.02}).reliable


def test_a_profile_of_part_of_an_array_says_that_the_rest_was_integrated_out():
    rng = np.random.default_rng(0)
    a = rng.normal(size=500)
    b = rng.normal(0, np.exp(0.3 * a))
    log_post = stats.norm.logpdf(a) + stats.norm.logpdf(b, 0, np.exp(0.3 * a))
    post = gp.fit(np.c_[a, b], ["x0"], log_post=log_post)
    with pytest.warns(gp.ApproximationWarning, match="x1 had been integrated"):
        post.profile("x0")
