import numpy as np
import pytest
from scipy.signal import lfilter

from gausspost import Chain, GaussPostWarning
from gausspost.readers import read
from gausspost.samples.convergence import convergence


def markov(rng, n=4000, d=3, memory=0.9, start=None):
    """An autoregressive chain on a unit Gaussian, with (1 + memory) / (1 - memory) rows a draw."""
    kicks = rng.normal(size=(n, d)) * np.sqrt(1 - memory**2)
    kicks[0] = rng.normal(size=d) if start is None else start
    return lfilter([1], [1, -memory], kicks, axis=0)


def test_walkers_lose_their_burn_in(ensemble):
    chain = read(ensemble)
    assert "burn-in" in chain.notes[0] and len(chain) > 0.7 * 24_000
    assert np.abs(chain.samples).max() < 5
    assert chain.samples.std(axis=0) == pytest.approx(1, abs=0.06)
    with pytest.warns(GaussPostWarning, match="burn-in"):
        assert len(
            read(ensemble.get_chain(flat=True), log_post=ensemble.get_log_prob(flat=True))
        ) == len(chain)


def test_settled_walkers_lose_nothing(ensemble):
    assert len(read(ensemble.get_chain(discard=500))) == 1500 * 12


def test_a_far_start_is_cut_from_every_chain(rng):
    with pytest.warns(GaussPostWarning, match="burn-in"):
        chain = read([markov(rng, start=50), markov(rng, start=-200), markov(rng)])
    assert np.abs(chain.samples).max() < 5
    assert all(3500 < length < 3950 for length in np.diff(chain.offsets))


@pytest.mark.filterwarnings("ignore:the chain")
@pytest.mark.parametrize("seed", range(10))
def test_nothing_is_cut_where_there_is_no_burn_in(seed):
    rng = np.random.default_rng(seed)
    draws = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 3000)
    for rows in [
        markov(rng),
        draws,
        rng.standard_cauchy((3000, 5)),
        np.r_[draws[:500] + 30, draws[500:]],
        draws[np.argsort(draws[:, 0])],
        draws[np.argsort(draws.sum(axis=1))],
        draws[np.argsort(-(draws**2).sum(axis=1))],
    ]:
        assert len(read(rows)) == len(rows)


def test_nested_samples_in_a_bare_array_are_known(rng):
    radius = 8 * np.exp(-np.arange(3000) / 400)
    angle = rng.uniform(0, 2 * np.pi, 3000)
    x = np.c_[radius * np.cos(angle), radius * np.sin(angle)]
    for log_post in (None, -(radius**2) / 2):
        chain = read(x, weights=radius**2 * np.exp(-(radius**2) / 2), log_post=log_post)
        assert chain.independent and len(chain) == 3000


def test_convergence_of_good_chains(rng):
    found = convergence(read([markov(rng) for _ in range(4)]))
    assert not found.problems and max(found.r_hat.values()) < 1.02
    assert list(found.effective_sizes.values()) == pytest.approx([16_000 / 19] * 3, rel=0.35)


@pytest.mark.filterwarnings("ignore:the chain is short")
@pytest.mark.parametrize("fault", [lambda x: x + [0, 1.5, 0], lambda x: x * [1, 5, 1]])
def test_chains_that_disagree_are_flagged(rng, fault):
    with pytest.warns(GaussPostWarning, match="R-hat is .* for x1"):
        read([markov(rng), fault(markov(rng))], burn=0)


def test_a_very_long_chain_is_still_judged(rng):
    x = rng.normal(size=1_200_000)
    assert not convergence(Chain(x, offsets=[0, 600_000, len(x)])).problems
    x[600_000:] += 2
    assert "R-hat" in convergence(Chain(x, offsets=[0, 600_000, len(x)])).problems[0]


def test_a_short_chain_is_flagged(rng):
    assert "effective samples" in convergence(Chain(markov(rng, 500))).problems[-1]
