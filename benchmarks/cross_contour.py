"""How often the cross-contour test passes a true density, and how often it catches a false one.

python benchmarks/cross_contour.py [--seeds 400] [KIND ...]
"""

import argparse

import emcee
import numpy as np
from scipy import signal

import gausspost as gp
from gausspost.diagnostics import check_rows
from gausspost.samples.rows import Rows


class Banana:
    """Standard normal, but for a second coordinate that follows the square of the first."""

    def __init__(self, d=3, width=1.0):
        self.d, self.width = d, width

    def straightened(self, z):
        x = self.width * z
        x[..., 1] += 0.5 * x[..., 0] ** 2
        return x

    def log_prob(self, x):
        z = np.array(x)
        z[:, 1] -= 0.5 * z[:, 0] ** 2
        return -0.5 * (z**2).sum(axis=1) / self.width**2

    def sample(self, n, seed=None):
        return self.straightened(np.random.default_rng(seed).standard_normal((n, self.d)))


def independent(truth, rng, n=5000):
    return gp.Chain(truth.sample(n, rng))


def correlated(truth, rng, n=20_000, rho=0.9):
    """Four autoregressive chains, started in equilibrium."""
    noise = rng.standard_normal((4, n // 4, truth.d))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    z = signal.lfilter([1], [1, -rho], noise, axis=1)
    return gp.Chain(truth.straightened(z).reshape(n, -1), offsets=np.arange(5) * (n // 4))


def short(truth, rng):
    return correlated(truth, rng, 4000, 0.95)


def walkers(truth, rng, count=32, steps=1500):
    sampler = emcee.EnsembleSampler(count, truth.d, truth.log_prob, vectorize=True)
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(emcee.State(truth.sample(count, rng), random_state=random_state), steps)
    x = sampler.get_chain().transpose(1, 0, 2).reshape(-1, truth.d)
    return gp.Chain(x, offsets=np.arange(count + 1) * steps)


def weighted(truth, rng, n=10_000):
    """Importance samples from a wider, shifted density."""
    e = rng.standard_normal((n, truth.d))
    z = 1.5 * e + 0.3
    return gp.Chain(truth.straightened(z), np.exp(0.5 * (e**2 - z**2).sum(axis=1)))


KINDS = {
    "independent": (independent, 3),
    "correlated": (correlated, 3),
    "short": (short, 3),
    "emcee": (walkers, 3),
    "weighted": (weighted, 3),
    "correlated-8d": (correlated, 8),
}


def measure(kind, seeds):
    draw, d = KINDS[kind]
    truth, found = Banana(d), []
    for seed in range(seeds):
        rows = Rows.of(draw(truth, np.random.default_rng(seed)))
        full = check_rows(truth, rows, marginals=False, seed=seed)
        lower, upper = full.panels[0].pointwise_band
        excess = full.panels[0].excess
        found.append(
            [
                rows.effective_size,
                full.passed,
                check_rows(truth, rows, marginals=True, seed=seed).passed,
                ((lower <= excess) & (excess <= upper)).all(),
                check_rows(Banana(d, 1.05), rows, marginals=False, seed=seed).passed,
            ]
        )
    return np.mean(found, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", help=f"any of {', '.join(KINDS)}")
    parser.add_argument("--seeds", type=int, default=400)
    options = parser.parse_args()
    print(
        "| draws | effective size | full density | with marginals | pointwise rule | 5% too wide |"
    )
    print("|---|---|---|---|---|---|")
    for kind in options.kinds or KINDS:
        size, *rates = measure(kind, options.seeds)
        print(f"| {kind} | {size:,.0f} |", *(f"{rate:.1%} |" for rate in rates), flush=True)


if __name__ == "__main__":
    main()
