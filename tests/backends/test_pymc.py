import flow_table
import map_table
import numpy as np
import pytest
from backends.shapes import assert_is_the_product, awkward, curved, run_manual
from interop.supports import SUPPORTS, density
from joint.exact import gaussian
from scipy import stats

import gausspost as gp

pm = pytest.importorskip("pymc", reason="needs pip install .[pymc]")


def test_the_manual_samples_the_product():
    names = run_manual("PyMC")
    trace, chain = names["trace"], names["chain"]
    assert trace.sample_stats["diverging"].mean() < 0.01
    assert list(trace.posterior["cosmo_parameter"]) == chain.names == ["omegam", "H0"]
    assert_is_the_product(chain.samples, chain.weights)


def test_prior_predictive_and_logp():
    post = awkward()
    with pm.Model() as model:
        variable = post.to_pymc("x")
        draws = pm.sample_prior_predictive(2000, random_seed=0).prior["x"].values[0]
    assert stats.ks_2samp(draws, post.sample(20_000, 1)).pvalue.min() > 1e-3
    points = np.vstack([draws[:5], [2.4e-9, 1.0409, 0.1], [2.1e-9, 1.0409, -0.1]])
    np.testing.assert_allclose(pm.logp(variable, points).eval(), post.log_prob(points))
    assert np.isfinite(model.compile_logp()(model.initial_point()))


@pytest.mark.parametrize("name", ["deep", "bend with walls", "user's family"])
def test_the_transformed_density_and_its_gradient(name):
    if name in flow_table.FLOWS:
        post = flow_table.posterior(*flow_table.FLOWS[name])
    else:
        post = map_table.posterior_over(name, 2)
    with pm.Model() as model:
        pm.Potential("tilt", (variable := post.to_pymc("x")).sum())
    (key,) = model.initial_point()
    outputs = [model.logp(), model.dlogp(), *model.replace_rvs_by_values([variable])]
    function = model.compile_fn(outputs, mode="FAST_COMPILE")
    u = np.array([0.7, -1.1, 0.4])[: len(post.names)]
    value, gradient, x = function({key: u})
    pairs = [[function({key: u + s * step}) for s in (1, -1)] for step in 1e-6 * np.eye(len(u))]
    by_value, by_x = (np.array([(a[i] - b[i]) / 2e-6 for a, b in pairs]) for i in (0, 2))
    assert value == pytest.approx(post.log_prob(x) + x.sum() + np.linalg.slogdet(by_x)[1], abs=1e-6)
    np.testing.assert_allclose(gradient, by_value, 1e-5, 1e-6)


def test_the_model_in_jax(double):
    """As nuts_sampler="numpyro" differentiates it."""
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    with pm.Model() as model:
        pm.Potential("tilt", -awkward().to_pymc("x")[2])
    point = {key: value + 0.3 for key, value in model.initial_point().items()}
    value, (gradient,) = jax.value_and_grad(get_jaxified_logp(model))(list(point.values()))
    expected = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")(point)
    np.testing.assert_allclose([value, *gradient], [expected[0], *expected[1]], 1e-3, 1e-3)
    assert value == pytest.approx(expected[0], abs=1e-8)


def test_outside_a_model():
    with pytest.raises(gp.GaussPostError, match="with pm.Model"):
        curved().to_pymc("cosmo")


def test_the_hessian():
    covariance = np.array([[1e-4, 0.01], [0.01, 4]])
    with pm.Model() as model:
        variable = gaussian("ab", [1, 70], covariance).to_pymc("x")
        pm.Potential("new", -0.5 * (variable[1] - 70) ** 2)
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    row = np.linalg.cholesky(covariance)[1]
    for each, point, expected in (
        (model, model.initial_point(), np.eye(2) + np.outer(row, row)),
        (plain, {"x": np.array([1.0, 69.0])}, np.linalg.inv(covariance) + np.diag([0, 1])),
    ):
        hessian = each.compile_fn(each.d2logp(negate_output=False), mode="FAST_COMPILE")
        np.testing.assert_allclose(-hessian(point), expected, 1e-5)


def test_a_hole_in_the_cuts_is_warned_of():
    with pm.Model(), pytest.warns(gp.ApproximationWarning, match="holes or separate pieces"):
        gp.Posterior(density(*SUPPORTS["ring"])).to_pymc("x")


def test_find_map_at_a_cut():
    with pm.Model():
        pm.Potential("new", gp.Posterior(density(*SUPPORTS["half plane"])).to_pymc("x") @ [1, 2])
        found = pm.find_MAP(progressbar=False)["x"]
    np.testing.assert_allclose(found, [0, 1], atol=0.01)  # the nearest point to (1, 2) inside
