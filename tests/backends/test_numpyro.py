import pickle

import flow_table
import numpy as np
import pytest
from backends.shapes import assert_is_the_product, awkward, run_manual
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
    assert largest_gap(nuts(post, 10_000)[0], post) < 0.03


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
@pytest.mark.parametrize("root", ["planck-des/DES", "planck18-mnu"])
def test_public_chains_hardly_diverge(root, chains, single):
    post = gp.fit(chains / root, derived=[])
    x, diverging = nuts(post, 2000)
    assert diverging < 0.01 and largest_gap(x, post) < 0.07
