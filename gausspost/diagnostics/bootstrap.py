"""How far the share of a chain inside a contour strays by chance.

A departure is measured by the binomial deviance, which stays close to a squared normal variable
in the tails, over the variance that the scatter between blocks of the chain implies. Each
replicate estimates that variance afresh, so the band widens when there are few blocks.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Index
from ..samples.rows import Rows

REPLICATES = 999
_MASSES = np.r_[0.01, 0.02, np.arange(1, 20) / 20, 0.98, 0.99, 0.997]
_LEAST_BEYOND = 8  # effective samples on each side of a contour
_BLOCK_SIZE = 10  # effective samples
_DRAW_GROUPS = 200
_POOLING = 1.0  # in logit of mass: neighbouring contours share their estimate of the variance


class Comparison(NamedTuple):
    """One family of contours against the chain."""

    inside: Array
    """The share of the chain inside each contour."""
    variance: Array
    """Of that share, divided by mass × (1 - mass): one over an effective sample size."""
    departure: float
    """The largest, in standard deviations."""
    by_chance: Array
    """The largest departure in each replicate."""


class Bootstrap:
    """One set of resamplings for all panels, which keeps the correlations between them."""

    def __init__(self, rows: Rows, draws: int, rng: np.random.Generator) -> None:
        size = rows.effective_size
        least = min(_LEAST_BEYOND / size, 0.25)
        self.masses = _MASSES[np.minimum(_MASSES, 1 - _MASSES) >= least - 1e-9]
        self._rows, self._draws = rows, draws

        count = int(np.clip(rows.effective_sizes.min() / _BLOCK_SIZE, 12, 200))
        self._blocks = np.unique(rows.blocks(count), return_inverse=True)[1]
        self._block_weights = np.bincount(self._blocks, rows.weights)
        count = len(self._block_weights)
        picks = rng.integers(count, size=(REPLICATES, count))
        picks += count * np.arange(REPLICATES)[:, None]
        counts = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
        # The first row is the chain itself.
        self._counts = np.vstack([np.ones(count), counts])

        self._groups = np.arange(draws) * _DRAW_GROUPS // draws
        self._signs = 2.0 * rng.integers(2, size=(REPLICATES, _DRAW_GROUPS)) - 1
        logit = np.log(self.masses / (1 - self.masses))
        pool = np.exp(-0.5 * ((logit[:, None] - logit) / _POOLING) ** 2)
        self._pool = pool / (self.masses * (1 - self.masses))[:, None]

    def compare(self, of_rows: Array, of_draws: Array) -> Comparison:
        """Compare the heights of a density at the chain's rows and at draws from itself."""
        masses, counts, weights = self.masses, self._counts, self._block_weights
        levels = np.sort(of_draws)[((1 - masses[::-1]) * len(of_draws)).round().astype(int)]
        held = _held(of_rows, levels, self._blocks, self._rows.weights)
        residuals = held - np.outer(weights, held.sum(axis=0))
        totals = (counts @ weights)[:, None]
        shifts = counts @ residuals / totals
        shares = np.clip(held.sum(axis=0) + shifts, 0, 1)
        scatter = (
            counts @ residuals**2
            - 2 * shifts * (counts @ (residuals * weights[:, None]))
            + shifts**2 * (counts @ weights**2)[:, None]
        )
        scatter *= len(weights) / max(len(weights) - 1, 1) / totals**2
        # The small constant decides only where the chain lies wholly on one side of the contours.
        variance = (scatter @ self._pool + 0.05 / self._rows.effective_size) / (
            (shares * (1 - shares)) @ self._pool + 0.05
        ) + 1 / self._draws

        inside = shares[0]
        drawn = _held(of_draws, levels, self._groups, None) / self._draws
        noise = self._signs @ (drawn - drawn.mean(axis=0))
        noise *= np.sqrt(inside * (1 - inside) / (masses * (1 - masses)))
        by_chance = (_deviance(shares[1:] - noise, inside) / variance[1:]).max(axis=1)
        departure = (_deviance(inside, masses) / variance[0]).max()
        return Comparison(inside, variance[0], float(np.sqrt(departure)), np.sqrt(by_chance))

    def band(self, variance: Array, departure: float) -> Array:
        """The excesses below and above zero that make the given departure, shape (2, contours)."""
        near, far = np.tile(self.masses, (2, 1)), np.array([[0.0], [1.0]])
        for _ in range(30):
            middle = (near + far) / 2
            within = _deviance(middle, self.masses) <= departure**2 * variance
            near, far = np.where(within, middle, near), np.where(within, far, middle)
        return far - self.masses


def _held(heights: Array, levels: Array, blocks: Index, weights: Array | None) -> Array:
    """The weight of each block inside each contour, from the innermost; ``levels`` rise."""
    cleared = np.zeros(len(heights), dtype=np.uint8)
    for level in levels:
        cleared += (heights >= level).view(np.uint8)
    shape = blocks[-1] + 1, len(levels) + 1
    rings = np.bincount(blocks * shape[1] + cleared, weights, shape[0] * shape[1]).reshape(shape)
    return rings[:, :0:-1].cumsum(axis=1)


def _deviance(share: Array, expected: Array) -> Array:
    p, q = np.clip(share, 1e-12, 1 - 1e-12), np.clip(expected, 1e-12, 1 - 1e-12)
    return 2 * np.abs(p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q)))
