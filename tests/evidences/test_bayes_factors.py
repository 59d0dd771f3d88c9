import json
import warnings

import numpy as np
import pytest
from scipy import stats

import gausspost as gp
from gausspost.priors.prior import Prior
from gausspost.samples.origin import Origin

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")

X = np.random.default_rng(0).normal(size=(4000, 3))
BOX = {"x0": (-10, 10), "x1": (-10, 10)}
HALF = gp.Chain(np.c_[abs(X[:, 0]), X[:, 1:]], bounds={"x0": (0, 8)})


def assert_finds(b, truth, largest_error):
    assert b.reliable
    assert 0 < b.error < largest_error
    assert abs(b.log_b - truth) < 3 * b.error


def assert_doubted(reason, *args, **options):
    with pytest.warns(gp.GaussPostWarning, match=reason):
        b = gp.savage_dickey(*args, **options)
    assert not b.reliable
    return b


def quiet_fit(source, **options):
    with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
        return gp.fit(source, **options)


@pytest.fixture(scope="module")
def post():
    return gp.fit(X, bounds=BOX, model="gaussian")


def test_both_routes_agree_on_nested_models(tmp_path):
    """A line through five points, with and without a slope, under normal priors."""
    t, data = np.linspace(-1, 2, 5), np.array([0.1, -0.4, 1.2, 0.8, 1.9])
    chains, truths = [], []
    for design in (np.ones((5, 1)), np.c_[np.ones(5), t]):
        d = design.shape[1]
        covariance = np.linalg.inv(design.T @ design + np.eye(d) / 4)
        x = np.random.default_rng(d).multivariate_normal(
            covariance @ design.T @ data, covariance, 4000
        )
        log_post = stats.norm.logpdf(data - x @ design.T).sum(1) + stats.norm.logpdf(x, 0, 2).sum(1)
        origin = Origin(priors={"x1": Prior("norm", {"loc": 0, "scale": 2})})
        chains.append(gp.Chain(x, log_post=log_post, _origin=origin))
        truths.append(stats.multivariate_normal(cov=np.eye(5) + 4 * design @ design.T).logpdf(data))
    truth = truths[0] - truths[1]
    b = gp.bayes_factor(*(gp.evidence(chain, model="gaussian") for chain in chains))
    assert_finds(b, truth, 0.01)
    assert json.loads(json.dumps(b.to_dict()))["log_b"] == b.log_b
    assert_finds(gp.savage_dickey(chains[1], {"x1": 0}), truth, 0.08)
    gp.fit(chains[1], model="gaussian").save(tmp_path / "line.json")
    assert_finds(gp.savage_dickey(gp.load(tmp_path / "line.json"), {"x1": 0}), truth, 0.08)


@pytest.mark.parametrize("fitted", [False, True])
def test_on_a_wall(fitted):
    source = gp.fit(HALF, model="gaussian") if fitted else HALF
    b = gp.savage_dickey(source, {"x0": 0}, prior="uniform")
    assert_finds(b, np.log(8 * 2 * stats.norm.pdf(0)), 0.1)


@pytest.mark.parametrize("fitted", [False, True])
def test_two_parameters_of_a_banana(fitted):
    x = np.c_[X[:, 2] + X[:, 0], X[:, 0] ** 2 + 0.5 * X[:, 1], X[:, 0]]
    source = gp.fit(x, model=["bend"]) if fitted else x
    b = gp.savage_dickey(source, {"x2": 1, "x1": 1.3}, prior=0.01)
    assert_finds(b, stats.norm.logpdf(1) + stats.norm.logpdf(0.3, 0, 0.5) - np.log(0.01), 0.12)


def test_the_error_is_the_scatter_between_runs():
    pulls = []
    for seed in range(20):
        x = np.random.default_rng(seed).exponential(size=1000)
        b = gp.savage_dickey(x, {"x0": 0}, bounds={"x0": (0, None)}, prior=1.0)
        pulls.append(b.log_b / b.error)
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ("uniform", 1 / 20),
        (0.3, 0.3),
        ({"x0": (-2, 3)}, 1 / 5),
        ({"x0": stats.norm(0, 8)}, stats.truncnorm(-1.25, 1.25, scale=8).pdf(1)),
    ],
)
def test_forms_of_prior(post, prior, density):
    b = gp.savage_dickey(post, {"x0": 1}, prior=prior)
    assert b.log_b == pytest.approx(post.marginal("x0").log_prob([1.0]) - np.log(density))


def test_an_unknown_prior(post):
    b = assert_doubted("taken to be flat", post, {"x0": 1})
    assert b.log_b == gp.savage_dickey(post, {"x0": 1}, prior="uniform").log_b
    origin = Origin(priors={"x0": Prior("uniform")}, other_priors=("x0 < x1",))
    assert_doubted("further priors", gp.Chain(X, bounds=BOX, _origin=origin), {"x0": 0})


def test_a_far_tail(post):
    assert_doubted("is extrapolation", post, {"x0": 4}, prior="uniform")
    assert_doubted("far in the tail", X, {"x0": 9}, prior=0.1)


@pytest.mark.parametrize("fitted", [False, True])
def test_faults_of_the_chain_outlive_the_fit(fitted):
    def source(x):
        return quiet_fit(x, model="gaussian", burn=0) if fitted else x

    assert_doubted("sharp edge", source(HALF.samples), {"x0": 0}, prior={"x0": (0, 8)})
    assert_doubted("is short", source(X[:40]), {"x0": 0}, prior=1.0)


def test_an_unboxed_wall():
    assert_doubted("unboxed", quiet_fit(HALF, model="abc"), {"x0": 0}, prior="uniform")


@pytest.mark.parametrize(
    ("values", "options", "reason"),
    [
        ({"x2": 0}, {}, "prior of 'x2' is not known"),
        ({"x0": 11}, {}, "outside its bounds"),
        ({"y": 0}, {}, "unknown parameter"),
        ({}, {}, "name: value"),
        ({"x0": 0}, {"prior": {"x0": (1, 2)}}, "not nested"),
        ({"x0": 0}, {"prior": -1.0}, "positive"),
        ({"x0": 0}, {"prior": "flat"}, "not a prior"),
        ({"x0": 0}, {"burn": 0.3}, "for a chain"),
    ],
)
def test_bad_input(post, values, options, reason):
    with pytest.raises(gp.GaussPostError, match=reason):
        gp.savage_dickey(post, values, **options)


def test_bayes_factor_inherits_doubt_and_takes_only_evidences():
    good, bad = (gp.Evidence(z, 0.3, ok, True, "bridge") for z, ok in ((2, True), (0.5, False)))
    with pytest.warns(gp.GaussPostWarning, match="second evidence is not reliable"):
        b = gp.bayes_factor(good, bad)
    assert (b.log_b, b.error, b.reliable) == (1.5, pytest.approx(0.3 * 2**0.5), False)
    with pytest.raises(gp.GaussPostError, match="not an Evidence"):
        gp.bayes_factor(good, 3.0)
