import pickle

import flow_table
import numpy as np
import pytest
from backends.shapes import assert_is_the_product, awkward, run_manual
from interop.supports import SUPPORTS, density
from joint.exact import gaussian
from scipy import stats

import gausspost as gp

numpyro = pytest.importorskip("numpyro", reason="needs pip install .[numpyro]")
jax = pytest.importorskip("jax")


def nuts(post, draws):
    kernel = numpyro.infer.NUTS(lambda: numpyro.sample("x", post.to_numpyro()))
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=200, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0))
    return np.asarray(mcmc.get_samples()["x"], float), mcmc.get_extra_fields()["diverging"].mean()


def largest_gap(x, post):
    """Between the cumulative distributions of any parameter."""
    return stats.ks_2samp(np.asarray(x), post.sample(50_000, 1)).statistic.max()


def test_the_manual_samples_the_product(single):
    names = run_manual("NumPyro")
    assert names["mcmc"].get_extra_fields()["diverging"].mean() < 0.01
    assert names["chain"].names == ["omegam", "H0"]
    assert_is_the_product(names["chain"].samples, names["chain"].weights)


def test_draws_of_a_truncated_mixture(single):
    post = flow_table.posterior(*flow_table.FLOWS["bend with walls"])
    x = post.to_numpyro().sample(jax.random.key(0), (100, 200))
    assert x.shape == (100, 200, 3) and largest_gap(x.reshape(-1, 3), post) < 0.02


def test_awkward_units_a_period_and_a_cut(single):
    post = awkward()
    prior = pickle.loads(pickle.dumps(post.to_numpyro()))
    draws = jax.jit(lambda prior: prior.sample(jax.random.key(0), (20_000,)))(prior)
    assert prior.support(draws).all() and largest_gap(draws, post) < 0.02
    assert not prior.support(np.array([[2.4e-9, 1.0409, 0.1], [2.1e-9, 1.0409, -0.1]])).any()
    x, diverging = nuts(post, 5000)
    assert diverging < 0.002 and largest_gap(x, post) < 0.03


def test_nuts_crosses_a_seam_and_visits_both_modes(single):
    """The new data peak on the seam, which is at 0."""
    angle, modes = (gp.Posterior(density(*SUPPORTS[n])) for n in ("angle", "modes with a wall"))

    def model():
        numpyro.factor("new", 50 * jax.numpy.cos(numpyro.sample("angle", angle.to_numpyro())[0]))
        numpyro.sample("modes", modes.to_numpyro())

    kernel = numpyro.infer.NUTS(model)
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=300, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    x = mcmc.get_samples()
    turned = (np.asarray(x["angle"][:, 0]) + np.pi) % (2 * np.pi) - np.pi
    assert stats.kstest(turned, stats.vonmises(50).cdf).statistic < 0.05
    assert np.mean(x["modes"][:, 1] > 4.5) == pytest.approx(0.3, abs=0.04)


def test_a_variational_fit_keeps_a_cut_and_its_quantiles_warn(single):
    post, key = gp.Posterior(density(*SUPPORTS["half plane"])), jax.random.key(0)

    def model():
        numpyro.sample("x", post.to_numpyro())

    guide = numpyro.infer.autoguide.AutoNormal(model)
    svi = numpyro.infer.SVI(model, guide, numpyro.optim.Adam(0.005), numpyro.infer.Trace_ELBO(8))
    params = svi.run(key, 1500, progress_bar=False).params
    x = np.asarray(guide.sample_posterior(key, params, sample_shape=(4000,))["x"])
    assert x.sum(axis=1).max() < 1 + 1e-5 and largest_gap(x, post) < 0.05
    with pytest.warns(gp.ApproximationWarning, match="guide.quantiles is wrong"):
        guide.quantiles(params, [0.05, 0.95])


@pytest.mark.filterwarnings("error::gausspost.GaussPostWarning")
def test_the_quantiles_of_one_parameter_are_right(single):
    post = gaussian("a", 3, 4)
    guide = numpyro.infer.autoguide.AutoNormal(lambda: numpyro.sample("x", post.to_numpyro()))
    numpyro.handlers.seed(guide, 0)()
    found = guide.quantiles({"x_auto_loc": np.zeros(1), "x_auto_scale": np.ones(1)}, [0.05, 0.95])
    np.testing.assert_allclose(found["x"][:, 0], stats.norm(3, 2).ppf([0.05, 0.95]), 1e-4)
