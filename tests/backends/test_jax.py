"""The JAX form of every map against the NumPy form, which other tests hold to outside truth."""

import pickle

import flow_table
import map_table
import numpy as np
import pytest
from backends.shapes import awkward, run_manual
from built import curve, posterior_of
from interop.supports import SUPPORTS, density

import gausspost as gp
from gausspost.density import maps
from gausspost.density.flow import Flow
from gausspost.interop.unconstrained import Kit
from gausspost.parameters.formula import _FUNCTIONS, Formula
from gausspost.storage.given import density_of

jax = pytest.importorskip("jax", reason="needs pip install .[jax]")


def value_and_gradient(post, x):
    return map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(post.to_jax())))(x))


def assert_matches(post, x, tolerance=1e-9):
    value, gradient = value_and_gradient(post, x)
    np.testing.assert_allclose(value, post.log_prob(x), tolerance, tolerance)
    width = post.sample(1000, 0).std(axis=0)
    np.testing.assert_allclose(gradient * width, post.grad_log_prob(x) * width, *[tolerance] * 2)


@pytest.mark.parametrize("name", [name for name in map_table.MAPS if name != "user's family"])
def test_every_map_and_its_inverse(name, double):
    from gausspost.interop.jax.maps import traced_map

    step, box = map_table.MAPS[name]
    form, x = traced_map(step), map_table.points_inside(box)
    y, log_jacobian, pull = step.linearise(x)

    def found(x, y):
        value, back = jax.vjp(form.forward, x)
        (slopes,) = back((np.ones(2), 1.0))
        there, tangent = jax.jvp(form.inverse, [y], [np.ones(2)])
        return *value, slopes, there, jax.jvp(form.forward, [x], [tangent])[1][0]

    expected = y, log_jacobian, pull(np.ones_like(x), np.ones(x.shape[1]), False)[0], x, 1 + 0 * x
    for got, wanted in zip(jax.jit(jax.vmap(found))(x.T, y.T), expected, strict=True):
        np.testing.assert_allclose(got.T, wanted, 1e-9, 1e-9)


def test_the_table_has_every_curve():
    listed = {type(c) for step, _ in map_table.MAPS.values() for c in getattr(step, "curves", ())}
    assert listed >= set(maps.elementwise._FIXED.values())


@pytest.mark.parametrize("name", ["deep", "bend with walls", "unbox", "fence", "pinned spline"])
def test_flows_far_out_and_on_and_beyond_their_bounds(name, double):
    post = flow_table.posterior(*flow_table.FLOWS[name])
    inner = flow_table.grid([-60, -9, -1.9, -0.4, 0.1, 1.3, 2.9, 7, 80])
    edges = flow_table.grid([-np.inf, -1e30, -2.001, -2, 0.3, 3, 3.001, 1e200, np.nan])
    assert_matches(post, inner)
    value, gradient = value_and_gradient(post, edges)
    assert np.isfinite(gradient).all() and not np.isnan(value).any()
    near = np.abs(edges).max(axis=1) < 4
    np.testing.assert_allclose(value[near], post.log_prob(edges[near]), 1e-8)


@pytest.mark.parametrize("precision, tolerance", [("double", 1e-9), ("single", 5e-3)])
def test_awkward_units_a_period_and_a_cut(precision, tolerance, request):
    request.getfixturevalue(precision)
    post = awkward()
    x = density_of(post).flow_draws(2000, np.random.default_rng(0)).astype("f4").astype("f8")
    assert 20 < np.isinf(post.log_prob(x)).sum() < 1500
    assert_matches(post, x, tolerance)
    assert "callback" not in str(jax.make_jaxpr(jax.grad(post.to_jax()))(x[0]))
    by_name = pickle.loads(pickle.dumps(post.to_jax()))(dict(zip(post.names, x.T, strict=True)))
    np.testing.assert_allclose(by_name, post.log_prob(x), tolerance, tolerance)


def test_what_single_precision_cannot_hold_is_refused(single):
    x = np.random.default_rng(0).normal(1126259642.4, 0.01, (500, 1))
    with pytest.raises(gp.GaussPostError, match="cannot hold time .*jax_enable_x64"):
        gp.fit(x, names=["time"], model="gaussian").to_jax()


def test_a_users_family_works_or_is_refused_by_name(double):
    class Portable(map_table.SinhArcsinh):
        def transform(self, x):
            xp = x.__array_namespace__()
            return xp.sinh(x / 2) + x, xp.log(xp.cosh(x / 2) / 2 + 1)

    post = map_table.posterior_over("user's family", 1)
    with pytest.raises(gp.GaussPostError, match="family 'table-sinh-arcsinh'"):
        post.to_jax()
    step = maps.Elementwise((curve(Portable((0, 0), -2, 2)), None))
    post = posterior_of(Flow((step,), density_of(post).flow.base), post.bounds, post.labels)
    assert_matches(post, post.sample(100, 0), 1e-7)  # NumPy's derivative is numerical here


def test_the_manual(single):
    names = run_manual("JAX")
    assert names["gradients"].shape == (100, 2) and np.isfinite(names["values"]).all()
    with pytest.raises(gp.GaussPostError, match=r"2 values \(omegam, H0\)"):
        names["log_prob"](np.ones(3))


def test_every_function_of_a_formula(double):
    from gausspost.interop.jax.density import _evaluate

    values = {"a": np.array([-2.5, 0.3, 1.7]), "b": np.array([2.0, 0.2, -3.0])}
    for name, function in _FUNCTIONS.items():
        formula = Formula(f"{name}({', '.join('ab'[: function.nin])})")
        np.testing.assert_allclose(_evaluate(formula, values), formula(values), 1e-12)


@pytest.mark.parametrize("name", ["disc", "angle and cut", "modes with a wall"])
def test_the_samplers_coordinates(name, double):
    from gausspost.interop.jax import traced

    post = density(*SUPPORTS[name])
    mine, u = traced(post), np.random.default_rng(0).normal(size=(50, 2))
    enter = lambda u: np.column_stack(mine.coordinates.enter(Kit.of(post), u))  # noqa: E731
    found, slopes = jax.jvp(mine.enter, [u], [np.ones_like(u)])
    np.testing.assert_allclose(np.column_stack(found), enter(u), 1e-7, 1e-7)
    expected = (enter(u + 1e-6) - enter(u - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.column_stack(slopes), expected, 0.01, 0.01)
    np.testing.assert_allclose(mine.enter(mine.leave(found[0]))[0], found[0], atol=1e-5)
