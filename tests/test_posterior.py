"""Posteriors over every map, against quadrature and finite differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from map_table import MAPS, points_inside, posterior_over
from scipy import stats

import gausspost as gp


@pytest.fixture(params=[(name, k) for name in MAPS for k in (1, 2)], ids=str)
def post(request):
    return posterior_over(*request.param)


def nodes(lower, upper, pieces=48):
    """Gauss-Legendre nodes and weights, shape (pieces, 6), crowded toward any bound."""
    t = np.linspace(0, 1, pieces + 1)
    bounded = np.isfinite([lower, upper]).any()
    lower, upper = max(lower, -14), min(upper, 14)
    edges = lower + (upper - lower) * (t * t * (3 - 2 * t) if bounded else t)
    x, w = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + x), half * w, edges


def cell_masses(post):
    (a, wa, edges_a), (b, wb, edges_b) = (nodes(*ends) for ends in post._density.box)
    density = np.exp(post.log_prob({"a": a[:, :, None, None], "b": b}))
    return np.einsum("ij,kl,ijkl->ik", wa, wb, density), (edges_a, edges_b)


def test_integrates_to_one_and_draws_follow_it(post):
    masses, edges = cell_masses(post)
    assert masses.sum() == pytest.approx(1, abs=1e-3)
    draws = post.sample(20_000, seed=1)
    assert np.isfinite(post.log_prob(draws)).all()
    counts, expected = np.histogram2d(*draws.T, edges)[0], masses * len(draws)
    full = expected > 10
    assert stats.chi2.sf(((counts - expected)[full] ** 2 / expected[full]).sum(), full.sum()) > 1e-4


def test_gradient(post):
    x = points_inside(post._density.box).T
    expected = [(post(x + h) - post(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(post.grad_log_prob(x).T, expected, rtol=1e-4, atol=1e-4)


def test_gradient_by_parameters(post):
    flow, x = post._density.flow, points_inside(post._density.box, 20)
    expected = [
        (
            flow.with_params(flow.params + h).log_prob(x)
            - flow.with_params(flow.params - h).log_prob(x)
        )
        / 2e-5
        for h in 1e-5 * np.eye(len(flow.params))
    ]
    pull = flow.linearise(x)[1]
    np.testing.assert_allclose(pull(np.ones(20), True)[1], expected, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(pull(np.ones(20), False)[1], np.sum(expected, axis=1), 1e-4, 1e-2)


def test_gaussian_coordinates_carry_the_density(post):
    z = np.random.default_rng(0).normal(size=(40, 2))
    x = post.from_gaussian(z)
    np.testing.assert_allclose(post.to_gaussian(x), z, atol=1e-7)
    np.testing.assert_allclose(post.prior_transform(stats.norm.cdf(z)), x, atol=1e-8)
    jacobians = np.array([(post.from_gaussian(z + h) - x) / 1e-6 for h in 1e-6 * np.eye(2)])
    volumes = np.log(np.abs(np.linalg.det(jacobians.transpose(1, 0, 2))))
    np.testing.assert_allclose(post(x), stats.norm.logpdf(z).sum(axis=1) - volumes, atol=1e-3)


def test_edges_of_the_support(post):
    corners = np.array(np.meshgrid(*np.clip(post._density.box, -30, 30))).reshape(2, -1).T
    assert np.isfinite(post(corners)).all()
    assert np.isfinite(post.to_gaussian(corners)).all()
    assert np.isfinite(post(post.prior_transform([[0, 0], [1, 1], [0, 1]]))).all()
    wild = [np.nan, np.inf, -np.inf, 1e300, -1e300]
    points = np.array([[value, 0.0] for value in wild] + [[0.0, value] for value in wild])
    # Under a logarithm or a heavy tail, ln q falls only as (ln x)².
    assert (post(points) < -1e5).all()
    assert all(post(point) < -1e5 for point in points)
    assert not np.isnan(post.grad_log_prob(points)).any()
    if np.isfinite(post._density.box[0, 0]):
        assert post([np.nextafter(post._density.box[0, 0], -np.inf), 0.0]) == -np.inf


@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize("name", ["abc, sinh", "spline", "unbox", "abc between walls"])
@pytest.mark.filterwarnings("error")
def test_exact_marginal_and_conditional(name, components):
    post = posterior_over(name, components)
    b, weights, _ = (part.ravel() for part in nodes(-np.inf, np.inf))
    a = np.array([-0.9, 0.1, 1.7])
    joint = np.exp(post({"a": a[:, None], "b": b}))
    np.testing.assert_allclose(np.exp(post.marginal("a")(a[:, None])), joint @ weights, rtol=1e-6)
    given_a = post.condition({"a": a[0]})
    assert given_a.names == ["b"]
    np.testing.assert_allclose(
        np.exp(given_a(b[:, None])), joint[0] / (joint[0] @ weights), 1e-6, 1e-12
    )
    a, weights, _ = (part.ravel() for part in nodes(*post._density.box[0]))
    joint = np.exp(post({"a": a, "b": 1.2}))
    given_b = np.exp(post.condition({"b": 1.2})(a[:, None]))
    np.testing.assert_allclose(given_b, joint / (joint @ weights), 2e-4, 1e-12)


def test_a_slice_on_an_unboxed_bound_warns():
    with pytest.warns(gp.GaussPostWarning, match="slice on its bound is arbitrary"):
        posterior_over("unbox", 1).condition({"a": -1})


def test_marginal_takes_the_order_asked_for():
    post = posterior_over("abc, sinh", 2)
    swapped = post.marginal(["b", "a"])
    assert swapped.names == ["b", "a"]
    assert swapped([0.3, -0.5]) == pytest.approx(post([-0.5, 0.3]))


class TestPoints:
    post = posterior_over("bend on a wall", 2)

    def test_shapes(self):
        x = self.post.sample(24, seed=0)
        values = self.post(x)
        assert type(self.post(x[0])) is float
        assert self.post(x[0]) == pytest.approx(values[0], abs=1e-11)
        np.testing.assert_allclose(self.post(x.reshape(2, 3, 4, 2)), values.reshape(2, 3, 4))
        assert self.post(np.empty((0, 2))).shape == (0,)
        assert self.post.sample(0).shape == (0, 2)

    def test_a_row_of_values_of_one_parameter(self):
        post, grid = posterior_over("spline", 1).marginal("a"), np.linspace(-1, 1, 5)
        np.testing.assert_array_equal(post(grid), post(grid[:, None]))
        assert post(0.0) == post([0.0]) == pytest.approx(post(grid)[2])

    def test_names_outrank_positions(self):
        expected = pytest.approx(self.post([0.2, 1.0]))
        assert self.post({"b": 1, "extra": "ignored", "a": 0.2}) == expected
        assert self.post(pd.Series({"b": 1.0, "a": 0.2})) == expected
        assert self.post(pd.DataFrame({"b": [1.0], "a": [0.2]}))[0] == expected
        assert self.post(np.array([(1.0, 0.2)], dtype=[("b", float), ("a", float)]))[0] == expected

    def test_inputs_are_left_alone(self):
        x = self.post.sample(5, seed=0)
        x.flags.writeable = False
        for method in ("log_prob", "grad_log_prob", "to_gaussian", "from_gaussian"):
            assert np.isfinite(getattr(self.post, method)(x)).all()

    def test_pickle_and_seed(self):
        again = pickle.loads(pickle.dumps(self.post))
        np.testing.assert_array_equal(again.sample(5, seed=3), self.post.sample(5, seed=3))

    @pytest.mark.parametrize(
        ("call", "message"),
        [
            (lambda p: p([1.0, 2.0, 3.0]), r"2 values \(a, b\)"),
            (lambda p: p({"a": 1.0}), "no value is given for b"),
            (lambda p: p(["x", "y"]), "real numbers"),
            (lambda p: p.sample(-1), "whole number"),
            (lambda p: p.sample(3, seed="x"), "seed"),
            (lambda p: p.marginal(["A"]), "did you mean 'a'"),
            (lambda p: p.marginal([]), "at least one"),
            (lambda p: p.condition({"a": -3}), "outside its bounds"),
            (lambda p: p.condition({"a": 0, "b": 0}), "every parameter"),
            (lambda p: p.to_gaussian([-3.0, 0.0]), "outside the bounds"),
            (lambda p: p.prior_transform([0.5, 1.5]), "unit cube"),
        ],
    )
    def test_refusals(self, call, message):
        with pytest.raises(gp.GaussPostError, match=message):
            call(self.post)
