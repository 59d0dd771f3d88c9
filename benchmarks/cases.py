"""The eight benchmark cases: rows to fit, and other rows to score."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import gausspost as gp
from gausspost.samples.chain import replaced

LOG_Z = 5.0
"""The evidence of every synthetic case."""

REAL = {
    "planck6": ("planck-des/Planck18TTTEEE", None, 0),
    "des2": ("planck-des/DES", ["omegam", "sigma8"], 0),
    "des6": ("planck-des/DES", None, 0),
    "shear": ("des-shear/DES_shear", None, 0.3),
    "planck27": ("planck-27d/compare_devel_drag", None, 0.3),
}


@dataclass(frozen=True)
class Case:
    train: gp.Chain
    test: gp.Chain
    is_synthetic: bool

    def score(self, log_prob: np.ndarray) -> float:
        """Mean held-out ln q for a real chain; nats lost against the truth for a synthetic one."""
        if self.is_synthetic:
            return float(np.mean(self.test.log_post - LOG_Z - log_prob))
        return float(np.average(log_prob, weights=self.test.weights))


def chains_folder() -> Path:
    folder = os.environ.get("GAUSSPOST_CHAINS")
    if not folder:
        raise SystemExit("set GAUSSPOST_CHAINS to the folder of public chains (docs/benchmarks.md)")
    return Path(folder)


def read_real(name: str) -> gp.Chain:
    """Every file of a real case, after its burn-in."""
    root, params, burn = REAL[name]
    with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
        return gp.read(chains_folder() / root, params, burn=burn)


def alternate_files(chain: gp.Chain, first: int) -> gp.Chain:
    spans = list(zip(chain.offsets[:-1], chain.offsets[1:], strict=True))[first::2]
    rows = np.concatenate([np.arange(*span) for span in spans])
    return replaced(
        chain,
        samples=chain.samples[rows],
        weights=chain.weights[rows],
        log_post=None if chain.log_post is None else chain.log_post[rows],
        offsets=np.cumsum([0, *(end - start for start, end in spans)]),
    )


def lognormal10(rng, n):
    a = np.random.default_rng(0).standard_normal((10, 10))
    normal = stats.multivariate_normal(np.zeros(10), 0.015 * a @ a.T + 0.1 * np.eye(10))
    y = normal.rvs(n, random_state=rng)
    return np.exp(y), normal.logpdf(y) - y.sum(axis=1)


def banana8(rng, n):
    x, e = rng.standard_normal((2, n, 4))
    log_density = (stats.norm.logpdf(x) + stats.norm.logpdf(e) - np.log(0.5)).sum(axis=1)
    return np.stack([x, x**2 + 0.5 * e], axis=2).reshape(n, 8), log_density


def bimodal4(rng, n):
    z = rng.standard_normal((n, 4))
    x = np.where(rng.random((n, 1)) < 0.7, z, 3 + 0.6 * z)
    modes = [stats.norm.logpdf(x).sum(axis=1), stats.norm.logpdf(x, 3, 0.6).sum(axis=1)]
    return x, logsumexp(modes, axis=0, b=[[0.7], [0.3]])


SYNTHETIC = {draw.__name__: draw for draw in (lognormal10, banana8, bimodal4)}
NAMES = [*REAL, *SYNTHETIC]


def synthetic(draw, seed=1, n=10_000, **options) -> Case:
    rng = np.random.default_rng(seed)
    parts = (draw(rng, n) for _ in range(2))
    return Case(*(gp.Chain(x, log_post=ln + LOG_Z, **options) for x, ln in parts), True)


def load(name: str) -> Case:
    """A real case is fitted on its 1st, 3rd, 5th... file and scored on the others."""
    if name in SYNTHETIC:
        return synthetic(SYNTHETIC[name])
    chain = read_real(name)
    return Case(alternate_files(chain, 0), alternate_files(chain, 1), False)
