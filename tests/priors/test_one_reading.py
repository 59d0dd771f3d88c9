"""Every function reads prior= in the same way."""

import numpy as np
import pytest
from joint.exact import gaussian
from scipy import stats

import gausspost as gp

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")

X = np.random.default_rng(0).normal(size=(3000, 1))
BOUNDS = {"x": (-10, 10)}
ENTROPY = stats.norm.entropy()
# Each form, and its density near the posterior.
FLAT = [
    ("uniform", 1 / 20),
    ({"x": "uniform"}, 1 / 20),
    ({"x": (-8, 7)}, 1 / 15),
    ({"x": (-30, 20)}, 1 / 50),
    ({"x": stats.uniform(-8, 50)}, 1 / 18),
    (lambda x: -np.log(20), 1 / 20),
]


@pytest.fixture(scope="module")
def post():
    return gp.fit((X - X.mean()) / X.std(), names=["x"], bounds=BOUNDS, model="gaussian")


@pytest.mark.parametrize(("prior", "density"), FLAT)
def test_each_form_has_one_density(post, prior, density):
    log_prior = np.log(density)
    gain = gp.information_gain(post, prior)
    assert gain.nats == pytest.approx(-ENTROPY - log_prior, abs=0.01)
    ratio = gp.savage_dickey(post, {"x": 0}, prior=prior)
    assert ratio.log_b == pytest.approx(stats.norm.logpdf(0) - log_prior, abs=1e-6)
    how = {"names": ["x"], "bounds": BOUNDS, "model": "gaussian", "prior": prior}
    z = gp.evidence(X, log_post=stats.norm.logpdf(X[:, 0]), **how)
    assert z.absolute and z.log_z == pytest.approx(log_prior, abs=0.02)


@pytest.mark.parametrize(("prior", "density"), FLAT[:-1])
def test_an_evidence_ratio_has_that_density_too(post, prior, density):
    ratio = gp.combine(post, gaussian("x", 1, 1, bounds=BOUNDS), prior=prior).evidence_ratio()
    truth = stats.norm.logpdf(1, 0, 2**0.5) - np.log(density)
    assert ratio.log_ratio == pytest.approx(truth, abs=0.01)


def test_a_function_that_is_the_likelihood_gets_the_prior():
    how = {"bounds": BOUNDS, "names": ["x"], "model": "gaussian", "calls": 600}
    z = gp.evidence(X, log_prob=lambda x: stats.norm.logpdf(x[0]), prior="uniform", **how)
    assert z.log_z == pytest.approx(-np.log(20), abs=0.02)
    with pytest.raises(gp.GaussPostError, match="count twice"):
        gp.evidence(X, log_post=-(X[:, 0] ** 2), prior="uniform", normalised=True, **how)


def test_a_range_past_a_bound_that_the_samples_reach_is_doubted():
    post = gp.fit(np.abs(X), names=["x"], bounds={"x": (0, 10)}, model="gaussian")
    with pytest.warns(gp.PriorWarning, match="reaches past 0"):
        assert not gp.savage_dickey(post, {"x": 1}, prior={"x": (-10, 10)}).reliable
