"""Marginals and slices of mixing flows, against quadrature of the density itself."""

import warnings

import numpy as np
import pytest

import gausspost as gp


@pytest.fixture(scope="module")
def banana():
    x, e = np.random.default_rng(0).standard_normal((2, 5000))
    return gp.fit(gp.Chain(np.c_[x, x**2 + 0.5 * e], names=["x", "y"]), model=["bend"])


def normalised(log_density, grid):
    density = np.exp(log_density - log_density.max())
    return density / np.trapezoid(density, grid)


def distance(post, truth, grid):
    """The largest error in the mass of any set."""
    return np.trapezoid(np.abs(np.exp(post.log_prob(grid[:, None])) - truth), grid) / 2


def on_grid(post, x, y):
    return post.log_prob({"x": x[:, None], "y": y[None]})


def test_refitted_marginal_matches_quadrature(banana):
    x, y = np.linspace(-6, 6, 601), np.linspace(-3, 25, 1401)
    with pytest.warns(gp.GaussPostWarning, match="approximate") as caught:
        marginal = banana.marginal("y")
    truth = np.trapezoid(np.exp(on_grid(banana, x, y)), x, axis=0)
    assert distance(marginal, truth, y) < 0.015
    worst_interval = np.ptp(np.cumsum(np.exp(marginal.log_prob(y[:, None])) - truth)) * (
        y[1] - y[0]
    )
    stated = float(caught[0].message.args[0].split()[-1].rstrip("%")) / 100
    assert worst_interval < stated + 0.003 and stated < 0.02
    assert marginal._density.record.approximate
    assert marginal._density.record.effective_size == banana._density.record.effective_size


def test_leading_coordinate_of_a_bend_is_exact(banana):
    x, y = np.linspace(-3, 3, 31), np.linspace(-8, 20, 2801)
    with warnings.catch_warnings(action="error"):
        marginal = banana.marginal("x")
    truth = np.trapezoid(np.exp(on_grid(banana, x, y)), y, axis=1)
    np.testing.assert_allclose(np.exp(marginal.log_prob(x[:, None])), truth, rtol=1e-8)


def test_exact_part_of_a_bend_in_another_order_survives_saving(tmp_path):
    x, e, f = np.random.default_rng(0).standard_normal((3, 5000))
    y = x**2 + 0.5 * e
    post = gp.fit(gp.Chain(np.c_[x, y, x * y + 0.3 * f], names=list("xyz")), model=["bend"])
    with warnings.catch_warnings(action="error"):
        post.marginal(["y", "x"]).save(tmp_path / "part.json")
    z = np.linspace(-10, 10, 2001)
    truth = np.trapezoid(np.exp(post.log_prob({"x": 0.7, "y": 1.1, "z": z})), z)
    assert gp.load(tmp_path / "part.json").log_prob([1.1, 0.7]) == pytest.approx(np.log(truth))


def test_two_peaked_slice_matches_quadrature_and_repeats(banana):
    x = np.linspace(-4, 4, 1601)
    with pytest.warns(gp.GaussPostWarning, match="approximate") as caught:
        first, second = (banana.condition({"y": 2.5}) for _ in range(2))
    assert not any("extrapolation" in str(each.message) for each in caught)
    assert distance(first, normalised(banana.log_prob({"x": x, "y": 2.5}), x), x) < 0.01
    assert first.log_prob(1.5) == second.log_prob(1.5)


def test_slice_on_a_wall():
    x, e = np.random.default_rng(1).standard_normal((2, 5000))
    chain = gp.Chain(np.c_[abs(x), x**2 + 0.5 * e], names=["x", "y"], bounds={"x": (0, None)})
    post, y = gp.fit(chain, model=["bend"]), np.linspace(-4, 4, 801)
    with pytest.warns(gp.GaussPostWarning) as caught:
        on_bound = post.condition({"x": 0})
    assert len(caught) == 1
    assert distance(on_bound, normalised(post.log_prob({"x": 0.0, "y": y}), y), y) < 0.005


def test_slice_far_out_says_it_is_extrapolation(banana):
    with pytest.warns(gp.GaussPostWarning) as caught:
        far = banana.condition({"x": 6.0})
    assert any("extrapolation" in str(each.message) for each in caught)
    assert "extrapolation" in far._density.record.notes[-1]
    y = np.linspace(0, 60, 6001)
    assert distance(far, normalised(banana.log_prob({"x": 6.0, "y": y}), y), y) < 0.005


def test_slice_where_the_density_vanishes_is_refused(banana):
    with pytest.raises(gp.GaussPostError, match="vanishes at x = 1e"):
        banana.condition({"x": 1e9})
