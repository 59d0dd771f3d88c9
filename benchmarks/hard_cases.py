"""Synthetic densities chosen to be hard. Each gives draws and their true ln density."""

import numpy as np
from cases import banana8
from scipy import stats
from scipy.integrate import quad
from scipy.special import logsumexp


def funnel10(rng, n):
    v = 3 * rng.standard_normal((n, 1))
    x = np.exp(v / 2) * rng.standard_normal((n, 9))
    log_density = stats.norm.logpdf(x, 0, np.exp(v / 2)).sum(axis=1)
    return np.hstack([x, v]), log_density + stats.norm.logpdf(v[:, 0], 0, 3)


def student5(rng, n):
    """Three degrees of freedom, with correlations of 0.6."""
    density = stats.multivariate_t(np.zeros(5), 0.6 + 0.4 * np.eye(5), df=3)
    x = density.rvs(n, random_state=rng)
    return x, density.logpdf(x)


def cauchy2(rng, n):
    x = rng.standard_cauchy((n, 2))
    return x, stats.cauchy.logpdf(x).sum(axis=1)


def ridge_on_wall(rng, n):
    """y = x² ± 0.05, cut at y = 0.02 and so nearly split in two."""
    x, e = rng.standard_normal((2, 2 * n))
    points = np.column_stack([x**2 + 0.05 * e, x])
    kept = np.flatnonzero(points[:, 0] > 0.02)[:n]
    mass = 2 * quad(lambda t: stats.norm.pdf(t) * stats.norm.cdf((t * t - 0.02) / 0.05), 0, 9)[0]
    return points[kept], (stats.norm.logpdf(x) + stats.norm.logpdf(e))[kept] - np.log(0.05 * mass)


def turned_banana8(rng, n):
    x, log_density = banana8(rng, n)
    return x @ stats.ortho_group.rvs(8, random_state=0), log_density


def ring2(rng, n):
    radius, angle = 1 + 0.08 * rng.standard_normal(n), rng.uniform(0, 2 * np.pi, n)
    x = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return x, stats.norm.logpdf(radius, 1, 0.08) - np.log(2 * np.pi * radius)


def two_bananas4(rng, n):
    x, _ = banana8(rng, n)
    x = np.where(rng.random((n, 1)) < 0.6, x[:, :4], 8 - x[:, 4:])

    def one(x):
        chord, sagitta = x[:, ::2], x[:, 1::2]
        return (stats.norm.logpdf(chord) + stats.norm.logpdf(sagitta, chord**2, 0.5)).sum(axis=1)

    return x, logsumexp([one(x), one(8 - x)], axis=0, b=[[0.6], [0.4]])


def hidden_cut3(rng, n):
    """A Gaussian cut by an undeclared plane through its centre."""
    x = rng.standard_normal((n, 3))
    x *= -np.sign(x[:, :1] + x[:, 1:2])
    return x, stats.norm.logpdf(x).sum(axis=1) + np.log(2)


def stripes11(rng, n):
    """Two angles of which only the sum is measured, among nine plain parameters."""
    phase, noise, rest = (
        rng.uniform(0, 2 * np.pi, n),
        rng.normal(0, 0.06, n),
        rng.normal(size=(n, 9)),
    )
    log_density = stats.norm.logpdf(noise, 0, 0.06) + stats.norm.logpdf(rest).sum(axis=1)
    return np.c_[phase, (2.4 - phase + noise) % np.pi, rest], log_density - np.log(2 * np.pi)


def schools10(rng, n):
    """Eight values scatter about a mean by a scale that reaches zero."""
    scale, mean, e = rng.exponential(3.6, n), rng.normal(4, 3, n), rng.normal(size=(n, 8))
    log_density = stats.expon.logpdf(scale, 0, 3.6) + stats.norm.logpdf(mean, 4, 3)
    log_density += stats.norm.logpdf(e).sum(axis=1) - 8 * np.log(scale)
    return np.c_[mean[:, None] + scale[:, None] * e, mean, scale], log_density


HARD = {
    funnel10: {},
    student5: {},
    cauchy2: {},
    ridge_on_wall: {"bounds": {"x0": (0.02, None)}},
    turned_banana8: {},
    ring2: {},
    two_bananas4: {},
    hidden_cut3: {},
    stripes11: {"bounds": {"x0": (0, 2 * np.pi), "x1": (0, np.pi)}},
    schools10: {"bounds": {"x9": (0, None)}},
}
