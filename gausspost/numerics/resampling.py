"""Stratified resampling."""

import numpy as np

from .arrays import Array, Index


def stratified(expected: Array, rng: np.random.Generator) -> Index:
    """Rows in rising order, each on average its ``expected`` number of times.

    Each stratum has its own offset, since a regular stride could follow one interleaved walker.
    """
    passed = np.cumsum(expected)
    offsets = rng.random(int(passed[-1]) + 1)
    picks = np.searchsorted(passed, np.arange(len(offsets)) + offsets)
    return picks[picks < len(expected)]


def resample(weights: Array, n: int, rng: np.random.Generator) -> Index:
    """n rows in proportion to their weights, shuffled."""
    # The excess keeps rounding from losing the last stratum.
    return rng.permutation(stratified(weights * (n * (1 + 1e-12) / weights.sum()), rng)[:n])
