"""Independent samples that were saved in the order of their likelihood, without that column.

They close in on the peak as a burn-in does. But they go on closing in to the last row, and each
lies on a side of the peak that has nothing to do with the rows before it.
"""

import numpy as np

from ..numerics.arrays import Array

_FEWEST_ROWS = 200
_MOST_ROWS = 200_000
_BLOCKS = 20
_SIGMAS = 4.0


def are_sorted_by_density(samples: Array) -> bool:
    some = _distinct(samples[:: 1 + len(samples) // 8000])
    if len(some) < _FEWEST_ROWS or not some.size:
        return False
    with np.errstate(all="ignore"):
        closes_in = _closes_in(some) or _closes_in(some[::-1])
        return closes_in and not _has_memory(_distinct(samples[-_MOST_ROWS:, :16]))


def _distinct(x: Array) -> Array:
    """The finite rows, without the repeats of resampling and without constant columns."""
    x = x[np.isfinite(x).all(axis=1)]
    x = x[np.r_[True, np.diff(x, axis=0).any(axis=1)][: len(x)]]
    return x[:, (x != x[:1]).any(axis=0)]


def _closes_in(x: Array) -> bool:
    """Whether the distance to the last rows falls through both halves of the table."""
    n = len(x)
    axes, strengths, _ = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), full_matrices=False)
    z = axes[:, strengths > 1e-6 * strengths[0]]
    distance = ((z - np.median(z[-(n // _BLOCKS) :], axis=0)) ** 2).sum(axis=1)
    return all(
        np.corrcoef(half.argsort().argsort(), np.arange(len(half)))[0, 1]
        < -_SIGMAS / np.sqrt(len(half))
        for half in (distance[: n // 2], distance[n // 2 :])
    )


def _has_memory(x: Array) -> bool:
    """Whether a row is like the one any fixed number of rows before it, as a walker's is."""
    if len(x) < _FEWEST_ROWS or not x.size:
        return True
    blocks = np.array_split(x, min(_BLOCKS, len(x) // 50))
    z = np.nan_to_num(np.concatenate([(b - b.mean(axis=0)) / b.std(axis=0) for b in blocks]))
    n, lags = len(z), np.arange(1, len(z) // 4)
    power = (np.abs(np.fft.rfft(z, 2 * n, axis=0)) ** 2).mean(axis=1)
    correlation = np.fft.irfft(power)[lags] / (n - lags)
    return bool(correlation.max() > 0.1 + _SIGMAS / np.sqrt(n))
