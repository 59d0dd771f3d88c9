"""Comparing the histogram of each pair of parameters with that of draws from a fit."""

import numpy as np
from scipy.special import chdtri

from ..numerics.arrays import Array
from ..samples.rows import Rows

_SAMPLES = 12  # effective samples in a cell, on average
_MOST_BINS = 8  # along each side
_FALSE_ALARMS = 0.002


def pair_divergences(
    rows: Rows, draws: Array, same_bins: bool = False
) -> dict[tuple[int, int], float]:
    """The pairs whose dependence differs from the draws' by more than chance, and by how much.

    Both are binned at their own quantiles, so a marginal that is off does not count. The measure
    is in nats: the KL divergence of the cells, or less where they differ greatly.
    A thin ridge crosses cells whose edges differ by chance, which ``same_bins`` avoids.
    """
    d, bins = rows.x.shape[1], int(min(np.sqrt(rows.effective_size / _SAMPLES), _MOST_BINS))
    if d < 2 or bins < 3:
        return {}
    levels = np.arange(1, bins) / bins
    edges = np.quantile(draws, levels, axis=0).T
    drawn = list(map(np.searchsorted, edges, draws.T))
    own_edges = edges if same_bins else [rows.quantiles(values, levels) for values in rows.x.T]
    own = list(map(np.searchsorted, own_edges, rows.x.T))
    sizes, found = np.minimum(rows.effective_sizes, rows.effective_size), {}
    by_chance = chdtri((bins - 1) ** 2, _FALSE_ALARMS / (d * (d - 1) / 2)) / 2
    for i in range(d - 1):
        own_rows, drawn_rows, later = own[i] * bins, drawn[i] * bins, range(i + 1, d)
        seen = np.array([np.bincount(own_rows + own[j], rows.weights, bins**2) for j in later])
        expected = np.array([np.bincount(drawn_rows + drawn[j], None, bins**2) for j in later])
        # Hellinger's form, which a nearly empty cell cannot inflate.
        divergences = 2 * ((np.sqrt(seen) - np.sqrt(expected / len(draws))) ** 2).sum(axis=1)
        noises = 1 / np.minimum(sizes[i], sizes[later]) + 1 / len(draws)
        for k in np.flatnonzero(divergences > 1.3 * by_chance * noises):
            found[i, later[k]] = float(divergences[k] - (bins - 1) ** 2 * noises[k] / 2)
    return found
