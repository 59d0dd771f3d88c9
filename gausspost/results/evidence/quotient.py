"""Z as the quotient of two averages, which is what reciprocal and bridge sampling share.

For any function a(x), Z is the mean of a·P over draws from q, divided by the mean of a·q over
the chain.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...samples.rows import Rows

_BINS = 5


@dataclass(frozen=True, eq=False)
class Quotient:
    """Z as a ratio of two averages: their terms, and the point that each term comes from.

    A place is a column: the parameters, and then the share of q that is denser than the point.
    """

    rows: Rows
    at_rows: Array
    at_draws: Array
    row_places: Array
    draw_places: Array
    log_scale: float
    witnesses: float
    """How many independent points P was evaluated at."""

    @property
    def log_z(self) -> float:
        return self.log_scale + float(np.log(self.at_draws.mean() / self._mean))

    @property
    def _mean(self) -> float:
        return float(self.rows.weights @ self.at_rows)

    @property
    def error(self) -> float:
        variance = self.rows.error_of_mean(self.at_rows) ** 2
        by_draws = self.at_draws.var() / self.at_draws.mean() ** 2 / len(self.at_draws)
        # No points can show what happens in a place that they would visit only once or twice.
        unseen = 2 / self.witnesses
        return float(np.sqrt(variance / self._mean**2 + by_draws + unseen**2))

    def imbalance(self) -> tuple[float, int]:
        """The worst disagreement, in standard errors, between a slice's Z and the whole's.

        Every part of the posterior must give the same Z. Also gives the row of the places that
        the slice was cut along.
        """
        rows, draws = self.at_rows / self._mean, self.at_draws / self.at_draws.mean()
        sizes = [*self.rows.effective_sizes, self.rows.effective_size]
        worst = []
        for of_rows, of_draws, size in zip(self.row_places, self.draw_places, sizes, strict=True):
            edges = np.quantile(of_draws[draws > 0][:20_000], np.arange(1, _BINS) / _BINS)
            row_bins, draw_bins = np.searchsorted(edges, of_rows), np.searchsorted(edges, of_draws)
            gaps = []
            for low, high in [(k, k) for k in range(_BINS)] + [(0, 1), (0, 2)]:
                in_rows = (row_bins >= low) & (row_bins <= high)
                in_draws = (draw_bins >= low) & (draw_bins <= high)
                by_rows, share = self.rows.weights @ (rows * in_rows), np.mean(draws * in_draws)
                # With so many slices, some would have too small an error by chance.
                variance = max(
                    self.rows.error_of_mean(rows * (in_rows - by_rows)) ** 2,
                    share * (1 - share) / min(size, self.rows.effective_size),
                )
                variance += np.var(draws * (in_draws - share)) / len(draws)
                gaps.append(abs(by_rows - share) / np.sqrt(variance + 1e-12))
            worst.append(max(gaps))
        return float(max(worst)), int(np.argmax(worst))

    @property
    def tail_index(self) -> float:
        """Hill's estimate for the chain's terms: they have no variance from 1/2, no mean from 1."""
        share = min(0.2, 3 / np.sqrt(self.rows.effective_size))
        threshold = self.rows.quantiles(self.at_rows, [1 - share])[0]
        if threshold <= 0:
            return np.inf
        excess = np.log(np.maximum(self.at_rows / threshold, 1))
        return float(self.rows.weights @ excess / share)
