import numpy as np
import pytest
from scipy.signal import lfilter

import gausspost as gp
from gausspost.samples.rows import Rows


def autoregressive(rho, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)


@pytest.mark.parametrize("rho", [0.0, 0.8, 0.98])
def test_effective_size_of_an_autoregressive_chain(rho):
    rows = Rows.of(gp.Chain(autoregressive(rho, (40_000, 6))))
    assert rows.effective_size == pytest.approx(40_000 * (1 - rho) / (1 + rho), rel=0.25)


def test_effective_size_sees_through_interleaved_walkers():
    flat = autoregressive(0.9, (2000, 32, 6)).reshape(-1, 6)
    assert Rows.of(gp.Chain(flat)).effective_size == pytest.approx(64_000 / 19, rel=0.3)


def test_copies_anywhere_in_the_chain_count_once():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 2))
    rows = Rows.of(gp.Chain(rng.permutation(np.tile(x, (5, 1)))))
    assert len(rows) == 1000
    assert rows.effective_size <= 1000


def test_thinning_keeps_weighted_moments():
    x = np.random.default_rng(0).normal(0, 3, (100_000, 2))
    weights = np.exp(-0.5 * ((x - 1) ** 2).sum(axis=1) + (x**2).sum(axis=1) / 18)
    rows = Rows.of(gp.Chain(x, weights), most=8000)
    assert len(rows) == pytest.approx(8000, rel=0.05)
    np.testing.assert_allclose(rows.weights @ rows.x, 1, atol=0.04)
    np.testing.assert_allclose(rows.weights @ (rows.x - 1) ** 2, 1, atol=0.06)


def test_blocks_of_a_nested_run_are_fair_samples():
    x = np.random.default_rng(0).normal(0, 3, (20_000, 2))
    x = x[np.argsort(-(x**2).sum(axis=1))]
    rows = Rows.of(gp.Chain(x, np.exp(-(x**2).sum(axis=1) * (1 / 2 - 1 / 18))))
    for block in range(4):
        part = rows.take(rows.blocks(4) == block)
        np.testing.assert_allclose(part.weights @ part.x**2, 1, atol=0.15)
