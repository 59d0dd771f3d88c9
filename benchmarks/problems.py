"""Seeded problems whose answers are known by quadrature and in closed form.

Each experiment has a shaped density in two coordinates, and a Gaussian one in the rest. One
triangular matrix then mixes them all, which leaves the first coordinate as it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal, special, stats

import gausspost as gp

SHAPES = ("Gaussian", "skewed", "heavy-tailed", "curved", "bounded", "two-moded")
KINDS = ("plain", "bare", "short", "noisy", "mismatched")
BOX = 200.0
"""Every prior is flat within this of zero, but for the bound of a bounded problem."""

STEP = 0.04
FIRST, SECOND = np.arange(-750, 751) * STEP, np.arange(-400, 401) * 2 * STEP
FINE = np.linspace(-40, 40, 80_001)


@dataclass
class Experiment:
    shape: str
    strength: float
    """From 0 to 1: how far the shape is from a Gaussian."""
    centre: np.ndarray
    width: float
    lower: float

    def unscaled(self, t):
        u, s = (t - self.centre[0]) / self.width, self.strength
        if self.shape == "skewed":
            return stats.skewnorm.logpdf(u / 1.4 + 0.7, 2 + 3 * s)
        if self.shape == "heavy-tailed":
            return stats.t.logpdf(u, 10 - 5 * s)
        if self.shape == "two-moded":
            return np.logaddexp(-((u + 0.8) ** 2) / 0.9, -((u - 1.2 - s) ** 2) / 0.5 - 0.5)
        return -(u**2) / 2

    @cached_property
    def cumulative(self):
        grid = FINE[self.lower - 1e-9 <= FINE]
        heights = np.exp(self.unscaled(grid))
        return grid, np.r_[0, np.cumsum(heights[1:] + heights[:-1])] * (grid[1] - grid[0]) / 2

    def log_first(self, t):
        return np.where(t >= self.lower, self.unscaled(t) - np.log(self.cumulative[1][-1]), -np.inf)

    def ridge(self, t):
        u = (t - self.centre[0]) / self.width
        bend = (0.15 + 0.35 * self.strength) * (u**2 - 1) if self.shape == "curved" else 0 * u
        return self.centre[1] + self.width * bend

    def log_head(self, a, b):
        return self.log_first(a) + stats.norm.logpdf(b, self.ridge(a), self.width)

    def on_grid(self):
        """Each cell's ln mass. A bound lies between two cells."""
        return self.log_head(FIRST[:, None], SECOND) + np.log(2 * STEP**2)

    def draws(self, z):
        y = self.centre + self.width * z
        grid, mass = self.cumulative
        y[:, 0] = np.interp(special.ndtr(z[:, 0]), mass / mass[-1], grid)
        y[:, 1] += self.ridge(y[:, 0]) - self.centre[1]
        return y, self.log_prob(y)

    def log_prob(self, y):
        rest = stats.norm.logpdf(y[:, 2:], self.centre[2:], self.width).sum(axis=1)
        return self.log_head(y[:, 0], y[:, 1]) + rest


def tension(one, other):
    """The mass of the difference below its density at zero, in σ."""
    a, b = (np.exp(each.on_grid()[:, 150:-150]) for each in (one, other))
    cells = signal.fftconvolve(a, b[::-1, ::-1], "same")
    at_zero, cells = cells[len(a) // 2, a.shape[1] // 2], cells[cells > 1e-15 * cells.max()]
    gap = (one.centre - other.centre)[2:] / np.hypot(one.width, other.width)
    logs = np.log(cells)
    masses, edges = np.histogram(logs, 20_000, weights=cells)
    excess = gap @ gap + 2 * ((edges[1:] + edges[:-1]) / 2 - np.log(max(at_zero, 1e-300)))
    below = stats.chi2.sf(excess, len(gap)) if len(gap) else excess < 0
    return stats.norm.isf(max(masses @ below / masses.sum(), 1e-30) / 2)


class Problem:
    """``kind`` is one of `KINDS`, and says what is wrong with its chains."""

    def __init__(self, seed, kind="plain"):
        self.rng = rng = np.random.default_rng([seed, 14])
        self.shape = SHAPES[seed % len(SHAPES)]
        self.has_log_post, self.is_correlated = bool(seed // 6 % 2), bool(seed // 12 % 2)
        self.kind = kind
        if kind != "plain":
            self.has_log_post = kind != "bare"
            self.shape = "bounded" if kind == "bare" and seed % 3 else self.shape
        self.count = 100 if seed % 61 == 60 else int(rng.choice([2, 5, 20], p=[0.88, 0.09, 0.03]))
        self.d = d = int(np.exp(rng.uniform(np.log(2), np.log(21 if self.count < 10 else 4))))
        self.size = int(np.exp(rng.uniform(np.log(200), np.log(2e4 if self.count < 10 else 3e3))))
        if kind == "short":
            self.count, self.d, self.size = 2, min(d, 8), int(rng.uniform(25, 100))
            d = self.d
        self.lower = STEP * (rng.integers(-40, 10) + 0.5) if self.shape == "bounded" else -BOX
        self.mixing = np.eye(d) + np.tril(rng.normal(0, 0.5 / d**0.5, (d, d)), -1)
        self.names = [f"p{i}" for i in range(d)]
        self.bounds = dict.fromkeys(self.names, (-BOX, BOX)) | {"p0": (self.lower, BOX)}
        self.log_volume = np.log([high - low for low, high in self.bounds.values()]).sum()
        first = Experiment(self.shape, rng.random(), np.zeros(d), 1.0, self.lower)
        if self.count == 2:
            self.experiments = [first, self._apart(first, rng.uniform(0, 6))]
        else:  # each is off by its own noise
            self.experiments = [first] + [
                Experiment(
                    self.shape, first.strength, 0.7 * rng.standard_normal(d), 1.0, self.lower
                )
                for _ in range(self.count - 1)
            ]

    def _apart(self, first, sigma):
        """A Gaussian experiment, moved mostly along the shaped coordinates to this tension."""
        rng, width = self.rng, np.exp(self.rng.uniform(np.log(0.5), np.log(1.5)))
        direction = rng.standard_normal(self.d) * np.r_[1, 1, np.full(self.d - 2, self.d**-0.5)]
        direction[0] = abs(direction[0]) if self.shape == "bounded" else direction[0]

        def at(distance):
            centre = distance * direction / np.linalg.norm(direction)
            return Experiment("Gaussian", 0, centre, width, self.lower)

        guess = stats.chi(self.d).isf(2 * stats.norm.sf(sigma)) * np.hypot(1, width)
        while tension(first, at(guess)) > 6.2:
            guess *= 0.9
        return at(guess)

    def chain(self, experiment):
        """Its ln P has an evidence of 1."""
        rng, rho = self.rng, 0.85 if self.kind == "short" else 0.5 * self.is_correlated
        noise = rng.standard_normal((int(self.size * (1 + rho) / (1 - rho)) + 20, self.d))
        z = signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], noise, 0)[20:]
        y, log_p = experiment.draws(z)
        if self.kind == "noisy":
            log_p = log_p + np.exp(rng.uniform(np.log(0.02), 0)) * rng.standard_normal(len(y))
        elif self.kind == "mismatched" and rng.random() < 0.5:  # a faulty sampler
            y, log_p = experiment.draws(z * rng.uniform(0.85, 1.1))
        elif self.kind == "mismatched":  # a term that ln P lacks
            log_p = log_p + rng.uniform(-0.3, 0.3) * z[:, 1]
        bounds = None if self.kind == "bare" else self.bounds
        return gp.Chain(y @ self.mixing.T, None, log_p, self.names, bounds)

    def joint(self):
        """Its means and widths, and ln of the evidence ratio."""
        head = sum(each.on_grid() for each in self.experiments)
        log_ratio = special.logsumexp(head) - (self.count - 1) * np.log(2 * STEP**2)
        cells = special.softmax(head)
        points = np.stack(np.broadcast_arrays(FIRST[:, None], SECOND)).reshape(2, -1)
        centres = np.array([each.centre[2:] for each in self.experiments])
        widths = np.array([each.width for each in self.experiments])
        variance = 1 / np.sum(widths**-2.0)
        rest = variance * widths**-2.0 @ centres
        log_ratio += stats.norm.logpdf(rest, centres, widths[:, None]).sum()
        log_ratio += (self.d - 2) * (np.log(2 * np.pi * variance) / 2)
        covariance = variance * np.eye(self.d)
        covariance[:2, :2] = np.cov(points, aweights=cells.ravel(), ddof=0)
        return (
            self.mixing @ np.r_[points @ cells.ravel(), rest],
            np.sqrt(np.diag(self.mixing @ covariance @ self.mixing.T)),
            log_ratio + (self.count - 1) * self.log_volume,
        )

    def information_gain(self):
        first, grid = self.experiments[0], self.experiments[0].cumulative[0]
        logs = np.maximum(first.log_first(grid), -700)
        entropy = -np.trapezoid(np.exp(logs) * logs, grid) + (self.d - 1) * stats.norm.entropy()
        return self.log_volume - entropy

    def savage_dickey(self):
        """A value of the first parameter, on its bound or out to 3σ, and ln B there."""
        first = self.experiments[0]
        grid, mass = first.cumulative
        share = special.ndtr(self.rng.uniform(-3, 3))
        value = self.lower if self.shape == "bounded" else np.interp(share, mass / mass[-1], grid)
        return value, float(first.log_first(value) + np.log(BOX - self.lower))
