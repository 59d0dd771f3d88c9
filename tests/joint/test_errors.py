"""Errors that include the chain, and doubts that travel."""

import json
import warnings

import numpy as np
import pytest
from format_reader import log_prob_error
from joint.exact import gaussian
from scipy import stats

import gausspost as gp
from gausspost.density.replicas import errors_of_means

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")


def fit(x, names=None, log_post=None, bounds=None, **options):
    return gp.fit(gp.Chain(x, None, log_post, names, bounds, independent=True), **options)


def normal(seed, n, mean=0.0, sd=1.0, **options):
    x = np.random.default_rng(seed).normal(mean, sd, (n, np.size(mean)))
    return fit(x, list("xy")[: np.size(mean)], **options)


def in_errors(results):
    """The root mean square of (value, truth, error) in units of the error."""
    value, truth, error = np.transpose(results)
    return np.sqrt(np.mean(((value - truth) / error) ** 2))


# For 12 runs with true errors, these are passed 998 times in 1000. Each error comes from 16
# replicas, so it is itself uncertain, and the mean square follows about an F law.
LEAST, MOST = np.sqrt(stats.f(12, 60).ppf([0.001, 0.999]))


def assert_true_errors(results):
    assert LEAST < in_errors(results) < MOST


@pytest.fixture(scope="module")
def pairs():
    box = {"bounds": {"x": (-50, 50)}, "model": "gaussian"}
    return [(normal(k, 1000, **box), normal(50 + k, 1000, 2.0, **box)) for k in range(12)]


def test_the_errors_of_a_product_are_its_scatter_between_chains(pairs):
    joints = [gp.combine(*pair) for pair in pairs]
    assert_true_errors([(j.to_getdist().mean("x"), 1, j.mean_errors()["x"]) for j in joints])
    truth = stats.norm.logpdf(2, 0, 2**0.5) + np.log(100)
    assert_true_errors(
        [(r.log_ratio, truth, r.error) for r in map(gp.Joint.evidence_ratio, joints)]
    )


def test_so_are_those_of_a_tension_a_gain_and_a_savage_dickey_ratio(pairs):
    assert_true_errors([(t.sigma, 2**0.5, t.error) for t in (gp.tension(*pair) for pair in pairs)])
    gains = (gp.information_gain(post) for post, _ in pairs)
    assert_true_errors([(g.nats, np.log(100) - stats.norm.entropy(), g.error) for g in gains])
    ratios = (gp.savage_dickey(post, {"x": 1}, prior="uniform") for post, _ in pairs)
    assert (
        in_errors([(b.log_b, stats.norm.logpdf(1) + np.log(100), b.error) for b in ratios]) < MOST
    )


def test_the_error_of_ln_q_covers_the_truth_and_is_saved(pairs, tmp_path):
    x = np.array([[0.0], [1.5], [-2.5]])
    z = [(post(x) - stats.norm.logpdf(x[:, 0])) / post.log_prob_error(x) for post, _ in pairs]
    assert LEAST < np.sqrt(np.mean(np.square(z))) < MOST
    e = np.random.default_rng(0).normal(size=(2000, 2))
    y = np.c_[e[:, 0], e[:, 0] ** 2 + e[:, 1]]
    post = fit(y, log_post=stats.norm.logpdf(e).sum(axis=1))
    post.save(path := tmp_path / "fit.json")
    np.testing.assert_array_equal(gp.load(path).log_prob_error(y), post.log_prob_error(y))
    read = [log_prob_error(json.loads(path.read_text()), point) for point in y[:3].tolist()]
    np.testing.assert_allclose(read, post.log_prob_error(y[:3]), 0.01)  # a finite difference


def test_parts_inherit_the_error_of_the_whole():
    post, n = normal(0, 2000, [0.0, 0.0], model="gaussian"), 2000
    for part in (
        post.marginal("x"),
        post.condition({"y": 0}),
        gp.combine(post, lambda y: 0).fit("x"),
    ):
        # At its peak, the ln density of a Gaussian is known to 1 / sqrt(2 n) at best.
        assert 0.7 < part.log_prob_error([0.0]) * np.sqrt(2 * n) < 3


def test_doubts_travel(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 300, 2)) + np.array([0.7, 0]) * rng.normal(size=(40, 1, 1))
    walkers = gp.Chain(x.reshape(-1, 2), names=["x", "y"], offsets=np.arange(41) * 300)
    with pytest.warns(gp.ConvergenceWarning):
        gp.fit(walkers, model="gaussian").save(tmp_path / "fit.json")
    post, other = gp.load(tmp_path / "fit.json"), gaussian("x", 0, 1)
    part = post.marginal("x")
    makers = [
        lambda: gp.combine(post, other).fit(model="gaussian"),
        lambda: gp.combine(other, (part.log_prob, ["x"]), vectorize=True).evidence_ratio(),
        lambda: gp.tension(post, other),
        lambda: gp.information_gain(post, {name: stats.norm(0, 9) for name in "xy"}),
        lambda: gp.savage_dickey(post, {"x": 0}, prior=0.1),
        lambda: gp.fit(post.to_mcsamples(2000, 0), model="gaussian"),
        lambda: gp.fit(post.to_arviz(2000, 0), model="gaussian"),
    ]
    for made in (part, post.condition({"y": 0}), *map(_warned, makers)):
        assert not made.reliable and "not-converged" in [note.code for note in made.notes]
    assert post.summary().to_dict()["reliable"] is False


def _warned(make):
    with warnings.catch_warnings(record=True, action="always") as said:
        made = make()
    assert any(each.category is gp.ConvergenceWarning for each in said)
    return made


@pytest.mark.parametrize("route", ["memory", "files", "arviz"])
def test_draws_know_no_more_than_their_chain(route, tmp_path):
    post = normal(0, 300).with_prior({"x": stats.norm(0, 30)})
    draws = post.to_arviz(20_000, 0) if route == "arviz" else post.to_mcsamples(20_000, 0)
    if route == "files":
        draws.saveAsText(draws := str(tmp_path / "draws"))
    again = gp.fit(draws)
    assert again.summary().to_dict()["effective_size"] <= 300
    assert again.prior.to_dict() == post.prior.to_dict()
    assert 0.5 < again.log_prob_error([1.5]) / post.log_prob_error([1.5]) < 2
    assert not gp.combine(again, {"x": stats.norm(3.4, 0.1)}).reliable


def test_draws_keep_the_error_of_their_chain_whatever_their_ln_q():
    post = normal(0, 2000, [0.0, 0.0], model="gaussian")
    again, x = gp.fit(post.to_mcsamples(4000, 0)), post.sample(300, 1)
    assert 0.9 < np.median(again.log_prob_error(x) / post.log_prob_error(x)) < 1.6


@pytest.mark.parametrize("route", ["getdist", "arviz"])
def test_draws_of_a_parameter_that_the_run_derived_are_fitted_again(route):
    x = np.random.default_rng(0).normal(size=(2000, 2))
    post = gp.fit(gp.Chain(x, names=["x", "H0"], derived=["H0"]), model="gaussian")
    draws = post.to_arviz(2000, 0) if route == "arviz" else post.to_mcsamples(2000, 0)
    again = gp.fit(draws, model="gaussian")
    assert again.names == ["x", "H0"]
    with pytest.warns(gp.PriorWarning, match="H0"):
        again.log_likelihood([0, 0])


def test_a_renamed_column_of_draws_is_not_taken_to_have_a_flat_prior():
    draws = normal(0, 500, model="gaussian").with_prior({"x": stats.norm()}).to_mcsamples(2000, 0)
    draws.paramNames.names[0].name = "u"
    with pytest.warns(gp.PriorWarning, match="prior of u"):
        gp.fit(draws, model="gaussian").log_likelihood([0])


def test_a_joint_is_fitted_under_new_names_and_cuts():
    post = normal(0, 3000, [0.0, 0.0], model="gaussian").derive({"s": "x + y"})
    joint = gp.combine(post, {"x": stats.norm(0, 1)})
    assert joint.fit(names=["u", "v"], model="gaussian").names == ["u", "v"]
    summed = joint.fit(["t"], names={"s": "t"}, model="gaussian")
    assert summed.sample(20_000, 0).std() == pytest.approx(1.5**0.5, rel=0.05)
    with pytest.warns(gp.ReadWarning, match="dropped"):
        half = joint.fit(cuts=["x > 0"], model="gaussian")
    assert half.sample(20_000, 0)[:, 0].mean() == pytest.approx(np.pi**-0.5, rel=0.05)
    assert 0.005 < half.log_prob_error([0.5, 0]) < 0.1


def test_the_error_of_the_mean_of_an_angle_does_not_depend_on_where_it_wraps():
    x = np.random.default_rng(0).normal(0, 0.05, (1000, 1)) % (2 * np.pi)
    post = fit(x, ["x"], bounds={"x": (0, 2 * np.pi)}, periodic="x", model="gaussian")
    error = gp.combine(post, lambda x: 0).mean_errors()["x"]
    assert error == pytest.approx(0.05 / np.sqrt(1000), rel=0.5)


def test_a_fit_inside_a_function_is_judged():
    near, far = normal(0, 3000, sd=0.2), normal(1, 3000, 9.0)
    assert not gp.combine(near, lambda x: far.log_prob({"x": x}), vectorize=True).reliable
    assert gp.combine(near, lambda x: far.log_prob({"x": x + 9}), vectorize=True).reliable


def test_one_parameter_in_tension_is_not_lost_among_many():
    names, centre = "abcdefghij", np.r_[4.5, np.zeros(9)]
    short = gaussian(names, np.zeros(10), np.eye(10), size=400)
    assert not gp.combine(short, gaussian(names, centre, 0.3 * np.eye(10))).reliable
    assert gp.combine(short, gaussian(names, 0 * centre, 0.3 * np.eye(10))).reliable


def test_an_exact_conditional_far_out_is_extrapolation():
    with pytest.warns(gp.ExtrapolationWarning):
        assert not normal(0, 2000, [0.0, 0.0]).condition({"x": 7}).reliable


def test_ln_p_vouches_for_a_place_just_beyond_the_samples():
    x = np.random.default_rng(0).normal(size=(1000, 1))
    measured = {"x": stats.norm(3.8, 0.2)}
    assert gp.combine(fit(x, ["x"], -(x[:, 0] ** 2) / 2), measured).reliable
    assert not gp.combine(fit(x, ["x"]), measured).reliable


@pytest.mark.parametrize("shape", [1.5, 2])
def test_savage_dickey_where_the_density_all_but_vanishes_on_a_bound(shape):
    x = stats.gamma(shape, -0.001).rvs(4000, random_state=1)
    chain = gp.Chain(x[x > 0], names=["m"], bounds={"m": (0, 40)})
    with warnings.catch_warnings(action="ignore"):
        post = gp.fit(chain)
    for source in (chain, post):
        with pytest.warns(gp.GaussPostWarning, match="not reliable"):
            assert not gp.savage_dickey(source, {"m": 0}, prior="uniform").reliable


@pytest.mark.parametrize("gap", [0.5, 2.0])
def test_tension_goes_round_the_circle(gap):
    def angle(seed, mean):
        x = np.random.default_rng(seed).normal(mean, 0.4, 8000) % (2 * np.pi)
        return gp.fit(gp.Chain(x, names=["phi"], bounds=[(0, 2 * np.pi)], periodic=["phi"]))

    found = gp.tension(angle(0, gap / 2), angle(1, -gap / 2))
    assert found.sigma == pytest.approx(gap / 0.4 / 2**0.5, abs=4 * found.error)
    assert found.reliable and found.error < 0.15


def test_a_minor_mode_and_a_neighbour_of_a_bound_are_no_sharp_edges():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, far = rng.normal(size=(4000, 2)), rng.random(4000) < 0.03
        x[far] = 0.3 * x[far] + [6, 0]
        assert fit(x).reliable
    a = abs(rng.normal(size=4000))
    assert fit(np.c_[a, a + 0.01 * rng.normal(size=4000)], bounds={"x0": (0, None)}).reliable


def test_missing_bounds_give_one_note():
    post = fit(np.random.default_rng(0).exponential(size=(3000, 5)))
    assert [note.code for note in post.notes if note.code != "info"] == ["fitted-edge"]


def test_a_misfit_of_ln_p_counts_for_every_mean():
    x = np.random.default_rng(0).normal(size=(20_000, 2))
    deviations = 0.1 * x[:, :1] * [1, -1]  # these move the first mean alone
    assert errors_of_means(x, deviations) == pytest.approx([0.1, 0], abs=0.003)
    assert errors_of_means(x, deviations, True) == pytest.approx([0.1, 0.033], abs=0.003)
