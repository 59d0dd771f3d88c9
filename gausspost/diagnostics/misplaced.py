"""How much of the mass a fit that has failed a test puts in the wrong place."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..density.flow_density import FlowDensity
from ..numerics.arrays import Array
from ..samples.rows import Rows

_LEVELS = np.linspace(0.002, 0.998, 250)


def misplaced_mass(
    post: FlowDensity, rows: Rows, draws: Array, groups: Iterable[Sequence[str]]
) -> float:
    """The largest gap between the chain's and the fit's cumulative distributions, less noise.

    Each group is one parameter, or a pair, whose sum, difference and products are compared.
    """
    gaps, noises = [], []
    for names in groups:
        both = post.columns(np.concatenate([rows.x, draws]), names).T
        if len(names) == 2:
            a, b = (np.argsort(np.argsort(each)) / len(each) - 0.5 for each in both)
            both = np.array([a + b, a - b, a * b, a * abs(b), abs(a) * b, abs(a * b)])
        for values in np.nan_to_num(both):
            seen, drawn = values[: len(rows)], values[len(rows) :]
            bins = np.searchsorted(np.quantile(drawn, _LEVELS), seen)
            below = np.cumsum(np.bincount(bins, rows.weights, len(_LEVELS) + 1))[:-1]
            gaps.append(np.abs(below - _LEVELS).max() if np.ptp(drawn) else 0.0)
            noises.append(1 / rows.effective_size_of(seen) + 1 / len(drawn) if gaps[-1] else 0.0)
    # Kolmogorov's law gives the largest of so many gaps that chance alone would leave.
    by_chance = np.log(4 * len(gaps)) / 2 * np.array(noises)
    return float(np.sqrt((np.square(gaps) - by_chance).max().clip(min=0)))
