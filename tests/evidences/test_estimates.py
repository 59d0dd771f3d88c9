"""Each estimator against evidences known in closed form."""

import json
from concurrent.futures import ThreadPoolExecutor

import emcee
import numpy as np
import pytest
from scipy import integrate as quadrature
from scipy import stats

import gausspost as gp
from gausspost.results.evidence.regression import integrate, log_z_gradient

pytestmark = pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")


def log_normal(x):
    return -0.5 * (x * x + np.log(2 * np.pi)).sum(axis=-1)


def normal_chain(d=3, n=3000, seed=0, keep=None, mass=1.0, **options):
    """A standard normal, perhaps cut, with ln Z = 5."""
    x = np.random.default_rng(seed).normal(size=(8 * n, d))
    x = (x if keep is None else x[keep(x)])[:n]
    return gp.Chain(x, log_post=log_normal(x) - np.log(mass) + 5, **options)


def assert_finds(z, truth, largest_error):
    assert z.reliable
    assert 0 < z.error < largest_error
    assert abs(z.log_z - truth) < 3.5 * z.error


@pytest.mark.parametrize("d", [1, 2, 10])
def test_gaussian(d):
    assert_finds(gp.evidence(normal_chain(d), model="gaussian"), 5, 0.01)


def test_default_fit_follows_a_banana_and_two_modes():
    rng = np.random.default_rng(1)
    a, e, c = rng.normal(size=(3, 3000))
    c = np.where(rng.random(3000) < 0.3, 5 + 0.5 * c, c)
    modes = np.log(0.7 * stats.norm.pdf(c) + 0.3 * stats.norm.pdf(c, 5, 0.5))
    log_post = stats.norm.logpdf(a) + stats.norm.logpdf(e) - np.log(0.5) + modes
    z = gp.evidence(np.c_[a, a * a + 0.5 * e, c], log_post=log_post - 800)
    assert_finds(z, -800, 0.01)
    assert (z.method, z.absolute) == ("reciprocal", True)


@pytest.mark.parametrize("bounds", [None, {"x0": (0, None)}])
def test_a_wall_whether_or_not_it_is_declared(bounds):
    chain = normal_chain(keep=lambda x: x[:, 0] > 0, mass=0.5, bounds=bounds)
    assert_finds(gp.evidence(chain, model="gaussian"), 5, 0.02)


HIDDEN_CUTS = {
    "diagonal": (lambda x: x[:, 0] + x[:, 1] < 1, stats.norm.cdf(0.5**0.5)),
    "of every parameter": (lambda x: x.sum(axis=1) < 5**0.5, stats.norm.cdf(1)),
    "disc": (lambda x: (x[:, :2] ** 2).sum(axis=1) < 3, stats.chi2.cdf(3, 2)),
    "hole": (lambda x: (x[:, :2] ** 2).sum(axis=1) > 0.3, stats.chi2.sf(0.3, 2)),
    "two quadrants": (lambda x: x[:, 0] * x[:, 1] > 0, 0.5),
}


@pytest.mark.parametrize(("keep", "mass"), HIDDEN_CUTS.values(), ids=HIDDEN_CUTS)
def test_mass_of_the_fit_beyond_a_hidden_cut_is_not_counted(keep, mass):
    # The uncut Gaussian fits ln P exactly, and would be wrong by -ln(mass), 0.15 or more.
    chain = normal_chain(5, 8000, keep=keep, mass=mass)
    assert_finds(gp.evidence(chain, model="gaussian"), 5, 0.02)


def test_a_flat_posterior():
    x = np.random.default_rng(0).uniform(0, 2, (2000, 2))
    z = gp.evidence(x, log_post=np.zeros(2000), bounds=[(0, 2)] * 2, model="gaussian")
    assert_finds(z, np.log(4), 0.01)


def test_nested_samples_with_their_weights():
    rng, live, n = np.random.default_rng(2), 500, 6000
    log_volume = -np.cumsum(rng.exponential(1 / live, n))
    radius, angle = 10 * np.exp(log_volume / 2), rng.uniform(0, 2 * np.pi, n)
    x = radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    log_prior = -np.log(100 * np.pi)
    weights = np.exp(log_normal(x) - np.arange(n) / live)
    z = gp.evidence(x, weights=weights, log_post=log_normal(x) + log_prior, model="gaussian")
    assert_finds(z, log_prior, 0.01)


def test_a_real_emcee_run():
    sampler = emcee.EnsembleSampler(24, 3, lambda x: log_normal(x) + 5, vectorize=True)
    start = 0.1 * np.random.default_rng(0).normal(size=(24, 3))
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), 1500)
    assert_finds(gp.evidence(sampler, model="gaussian"), 5, 0.02)


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_the_error_is_the_scatter_between_runs(memory):
    """With a fit that cannot match the target, and rows that may be correlated."""
    from scipy.signal import lfilter

    pulls = []
    for seed in range(25):
        noise = np.random.default_rng(seed).normal(size=(6100, 2)) * (1 - memory**2) ** 0.5
        y = lfilter([1], [1, -memory], noise, axis=0)[100 : None if memory else 1100]
        log_post = log_normal(y) - (0.3 * y + np.log(0.3)).sum(axis=1)
        z = gp.evidence(gp.Chain(np.exp(0.3 * y), log_post=log_post), model="gaussian")
        pulls.append(z.log_z / z.error)
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4


def test_units_change_ln_z_by_their_jacobian():
    chain, units = normal_chain(), np.array([1e-9, 1.0, 1e6])
    z = gp.evidence(chain.samples * units + 50 * units, log_post=chain.log_post, model="gaussian")
    assert_finds(z, 5 + np.log(units).sum(), 0.01)


def test_results_repeat_and_are_plain_data():
    z, again = (gp.evidence(normal_chain(), model="gaussian", seed=3) for _ in range(2))
    assert z == again
    assert json.loads(json.dumps(z.to_dict()))["log_z"] == z.log_z
    assert repr(gp.Evidence(5.01234, 0.0123, False, True, "bridge")) == (
        "<Evidence ln Z = 5.012 ± 0.012 (bridge), NOT RELIABLE>"
    )


@pytest.mark.parametrize("stored", ["right", "offset", "wrong", "missing"])
def test_bridge_keeps_to_its_budget_and_trusts_only_the_function(stored):
    chain, seen = normal_chain(keep=lambda x: x[:, 0] < x[:, 1], mass=0.5), []
    log_post = {
        "right": chain.log_post,
        "offset": chain.log_post - 40,
        "wrong": chain.log_post + chain.samples[:, 0],
        "missing": None,
    }[stored]

    def log_prob(x):
        seen.append(x)
        return log_normal(x) + np.log(2) + 5 if x[0] < x[1] else -np.inf

    z = gp.evidence(chain.samples, log_post=log_post, log_prob=log_prob, calls=1500, model="abc")
    assert_finds(z, 5, 0.05)
    assert (z.method, len(seen)) == ("bridge", 1500)


def test_bridge_takes_a_pool_and_blobs():
    options = {"log_prob": lambda x: (log_normal(x) + 5, "blob"), "calls": 300, "model": "gaussian"}
    with ThreadPoolExecutor(2) as pool:
        z = gp.evidence(normal_chain(), pool=pool, **options)
    assert z == gp.evidence(normal_chain(), **options)
    assert_finds(z, 5, 0.01)


def test_regression_on_a_log_normal_in_ten_dimensions():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(10, 10))
    normal = stats.multivariate_normal(np.zeros(10), 0.015 * a @ a.T + 0.1 * np.eye(10))
    y = normal.rvs(10_000, random_state=rng)
    z = gp.evidence(np.exp(y), log_post=normal.logpdf(y) - y.sum(axis=1) + 5, method="regression")
    assert_finds(z, 5, 0.005)


def test_regression_unboxes():
    x = np.random.default_rng(0).beta(2, 3, (4000, 2))
    log_post = stats.beta.logpdf(x, 2, 3).sum(axis=1)
    z = gp.evidence(x, log_post=log_post, bounds=[(0, 1)] * 2, method="regression")
    assert_finds(z, 0, 0.005)


def test_integral_of_a_quadratic_and_its_gradient():
    c = np.array([0.3, 0.5, -0.4, -0.7, 0.3, -0.6])
    log_z, mean, covariance = integrate(c, 2)
    direct = quadrature.dblquad(
        lambda a, b: np.exp(c @ [1, a, b, a * a, a * b, b * b]), -9, 9, -9, 9
    )
    assert log_z == pytest.approx(np.log(direct[0]), abs=1e-7)
    steps = [(integrate(c + h, 2)[0] - integrate(c - h, 2)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
    assert log_z_gradient(mean, covariance) == pytest.approx(steps, abs=1e-7)


def test_a_public_run_with_a_hidden_cut(chains):
    z = gp.evidence(chains / "des-sn-bao/dovekie_w0wacdm_nautilus.txt")
    assert z.reliable and z.absolute
    assert z.log_z == pytest.approx(-823.402, abs=0.04)
