"""A cheap w0waCDM posterior for the benchmarks of `refine`, and its truth by SciPy alone.

The BAO data are DESI's. The CMB and the supernovae are mock data with about their real precision.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from gausspost.demo.bao import Likelihood

BOUNDS = {
    "omegam": (0.1, 0.6),
    "H0": (50.0, 90.0),
    "ombh2": (0.02, 0.025),
    "w": (-3.0, 1.0),
    "wa": (-3.0, 2.0),
}
NAMES, CUT = list(BOUNDS), "w + wa < 0"
LOWER, UPPER = np.transpose(list(BOUNDS.values()))
LOG_PRIOR = -np.log(UPPER - LOWER).sum()
DATA = {"two": ("bao", "cmb"), "three": ("bao", "cmb", "sn"), "tense": ("bao", "cmb", "sn", "h0")}

_BAO, _NODES, _SN_Z = Likelihood(), np.polynomial.legendre.leggauss(24), np.geomspace(0.05, 1.5, 8)


def comoving(x, z):
    """In units of c / H0, by quadrature over the root of the scale factor."""
    omegam, h0, _, w, wa = x.T[:, :, None]
    first = (1 + z) ** -0.5
    a = (first + (1 - first) * (_NODES[0] + 1) / 2) ** 2
    dark = (1 - omegam) * a ** (-3 * (w + wa)) * np.exp(-3 * wa * (1 - a))
    return (1 - first) * (omegam + 0.418 / h0**2 / a + dark) ** -0.5 @ _NODES[1]


def h_rd(x):
    h = x[:, 1] / 100
    return 147.1 * h * (x[:, 2] / 0.0224) ** -0.13 * (x[:, 0] * h * h / 0.143) ** -0.23


def cmb_observables(x):
    return np.c_[h_rd(x) / comoving(x, 1090.0), x[:, 2], x[:, 0] * (x[:, 1] / 100) ** 2]


def moduli(x):
    found = 5 * np.log10([comoving(x, z) for z in _SN_Z]).T
    return found - found.mean(axis=1, keepdims=True)


_CMB = cmb_observables(np.array([[0.315, 67.4, 0.0224, -1.0, 0.0]]))
_SN = moduli(np.array([[0.33, 66.0, 0.0224, -0.7, -1.0]]))
TERMS = {
    "bao": lambda x: _BAO(x[:, 0], h_rd(x), x[:, 3], x[:, 4]),
    "cmb": lambda x: -0.5 * (((cmb_observables(x) / _CMB - 1) / [3e-4, 7e-3, 8e-3]) ** 2).sum(1),
    "sn": lambda x: -0.5 * (((moduli(x) - _SN) / 0.02) ** 2).sum(1),
    "h0": lambda x: -0.5 * ((x[:, 1] - 76) / 0.5) ** 2,
}


def log_post(x, data):
    """Of (n, 5) points. The prior is normalised over the box, without regard to the cut."""
    inside = ((x > LOWER) & (x < UPPER)).all(axis=1) & (x[:, 3] + x[:, 4] < 0)
    values = np.full(len(x), -np.inf)
    if inside.any():
        values[inside] = LOG_PRIOR + sum(TERMS[name](x[inside]) for name in DATA[data])
    return values


class Truth(NamedTuple):
    mean: np.ndarray
    std: np.ndarray
    log_z: float
    draws: np.ndarray

    def misses(self, x, weights=None):
        """The worst mean, in σ, and the worst width, as a fraction."""
        mean = np.average(x, axis=0, weights=weights)
        std = np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weights))
        return abs((mean - self.mean) / self.std).max(), abs(std / self.std - 1).max()


def by_importance(function, guess, widths):
    """From ever better Student t's, the last with 600,000 draws."""
    rng, shape = np.random.default_rng(0), np.eye(len(guess))
    peak = optimize.minimize(
        lambda z: -function(guess + widths * z[None])[0], 0 * guess, method="Nelder-Mead",
        options={"maxfev": 20_000, "adaptive": True},
    )  # fmt: skip
    centre = peak.x
    for n in [20_000] * 6 + [600_000]:
        t = stats.multivariate_t(centre, shape, df=4)
        z = t.rvs(n, random_state=rng)
        x = guess + widths * z
        logs = np.concatenate([function(part) for part in np.split(x, 20)]) - t.logpdf(z)
        weights = special.softmax(logs)
        centre, shape = weights @ z, 1.2 * np.cov(z.T, aweights=weights)
    mean, log_z = weights @ x, special.logsumexp(logs) + np.log(widths.prod() / n)
    assert 1 / (weights @ weights) > 30_000
    return Truth(mean, np.sqrt(weights @ (x - mean) ** 2), log_z, x[rng.choice(n, 8000, p=weights)])


GUESS, WIDTHS = np.array([0.31, 68.0, 0.0224, -0.9, -0.4]), np.array([3e-3, 0.3, 1e-4, 0.03, 0.1])


@cache
def truth(data):
    return by_importance(lambda x: log_post(x, data), GUESS, WIDTHS)


@cache
def lcdm_truth():
    def in_lcdm(x):
        return log_post(np.c_[x, np.tile([-1.0, 0.0], (len(x), 1))], "three")

    return by_importance(in_lcdm, GUESS[:3], WIDTHS[:3])
