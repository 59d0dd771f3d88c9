"""The sampler on hard shapes whose moments and integrals are known."""

import numpy as np
import pytest
from joint.exact import gaussian
from scipy import stats

from gausspost.parameters.names import as_bounds
from gausspost.samplers import tempering
from gausspost.samplers.moves import Population


def run(log_prob, d, bounds=None, spread=3.0, n=8000):
    names = [f"x{i}" for i in range(d)]
    start = gaussian(names, np.zeros(d), spread**2 * np.eye(d), bounds=bounds)
    target = tempering.Target(log_prob, as_bounds(bounds, names))
    return tempering.draw(target, start, n, np.random.default_rng(0))


def assert_integral(draws, expected):
    assert not draws.problem and draws.log_integral_error < 0.02
    assert draws.log_integral == pytest.approx(expected, abs=4 * draws.log_integral_error)


def test_thin_bananas():
    def log_prob(x):
        u, v = x[:, ::2], x[:, 1::2]
        return (stats.norm.logpdf(u) + stats.norm.logpdf(v, u**2, 0.1)).sum(axis=1) + 5

    draws = run(log_prob, 4)
    assert_integral(draws, 5)
    np.testing.assert_array_equal(draws.log_prob, log_prob(draws.x))
    assert stats.kstest(draws.x[:, 0], "norm").statistic < 0.02
    assert len(np.unique(draws.x[:, 0])) > 0.99 * len(draws.x)


def test_unequal_modes():
    def log_prob(x):
        wide, narrow = stats.norm.logpdf(x, -3).sum(1), stats.norm.logpdf(x, 3, 0.3).sum(1)
        return np.logaddexp(wide + np.log(0.8), narrow + np.log(0.2))

    draws = run(log_prob, 4)
    assert_integral(draws, 0)
    assert np.mean(draws.x.sum(axis=1) > 0) == pytest.approx(0.2, abs=0.02)


def test_walls_and_a_cut_across_them():
    def log_prob(x):
        return np.where((x >= 0).all(axis=1) & (x.sum(axis=1) <= 1), 0.0, -np.inf)

    draws = run(log_prob, 3, [(0, 1)] * 3)
    assert_integral(draws, -np.log(6))
    assert stats.kstest(draws.x[:, 1], stats.beta(1, 3).cdf).statistic < 0.02


def test_narrow_target_far_from_the_start():
    draws = run(lambda x: stats.norm.logpdf(x, 20, 1e-3).sum(axis=1), 2, spread=1.0)
    assert_integral(draws, 0)
    assert stats.kstest(draws.x[:, 0], stats.norm(20, 1e-3).cdf).statistic < 0.02


@pytest.mark.slow
def test_a_target_that_defeats_it_is_reported():
    def comb(x):
        return -0.5 * (np.sin(40 * x) ** 2).sum(axis=1) / 1e-6 - 0.5 * (x**2).sum(axis=1)

    assert run(comb, 2, n=100).problem


def test_a_target_that_needs_more_moves_than_allowed_is_reported(monkeypatch):
    monkeypatch.setattr(tempering, "_MOST_SWEEPS", 4)

    def comb(x):
        return -0.5 * (np.sin(40 * x) ** 2).sum(axis=1) / 1e-2 - 0.5 * (x**2).sum(axis=1)

    assert run(comb, 2, spread=1.0, n=100).problem
    assert not run(lambda x: -0.5 * (x**2).sum(axis=1), 2, spread=1.0, n=100).problem


@pytest.mark.parametrize(
    "move", [Population._independence, Population._differential, Population._crank_nicolson]
)
def test_each_move_keeps_the_target_when_its_guide_is_poor(move):
    rng, bounds = np.random.default_rng(0), {"x": (0, None), "y": (None, None)}
    target = tempering.Target(
        lambda x: np.where(x[:, 0] >= 0, -x[:, 0] - x[:, 1] ** 2 / 2, -np.inf), bounds
    )
    x = np.c_[rng.exponential(size=10_000), rng.standard_normal(10_000)]
    population = Population(target, x, rng, 1.5 * abs(rng.standard_normal((500, 2))), mixture=False)
    for _ in range(8):
        move(population)
    assert (population.x != x).all(axis=1).mean() > 0.6
    assert stats.kstest(population.x[:, 0], "expon").pvalue > 0.01
    assert stats.kstest(population.x[:, 1], "norm").pvalue > 0.01
