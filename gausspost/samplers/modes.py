"""The separate modes of a start.

Each is followed on its own at first. Otherwise the one that is furthest from its peak in the
target would get no weight, and so no more draws, however much mass it turned out to have.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..numerics.arrays import Array, Index, Mask
from .proposals import Proposal, fit_to

_DRAWS = 1500
_VALLEY = 1.5  # in ln q, below the lower end of a straight path
_LEAST_SHARE = 0.005
_MOST = 8


class Modes:
    def __init__(self, whole: Proposal) -> None:
        self.whole = whole

    def _draws(self, n: int) -> Array:
        x = self.whole.fit.flow_draws(n, np.random.default_rng(0))
        return x[self.whole.region.holds(x)]

    @cached_property
    def _labelled(self) -> tuple[Array, Index]:
        """Draws, and the mode of each. A draw joins a higher one if no valley lies between them."""
        log_q = self.whole.fit.array_log_prob
        x = self._draws(_DRAWS)
        x = x[np.argsort(-log_q(x))]
        if len(x) < 100:
            return x, np.zeros(len(x), dtype=np.intp)

        def is_open(lower: Array, higher: Array) -> Mask:
            path = lower + np.linspace(0, 1, 8)[:-1, None, None] * (higher - lower)
            heights = log_q(path)
            return heights.min(axis=0) > heights[0] - _VALLEY

        z = x / x.std(axis=0)
        distances = np.where(np.tri(len(x), k=-1, dtype=bool), cdist(z, z), np.inf)
        parents = distances.argmin(axis=1)
        for i in np.flatnonzero(~is_open(x, x[parents])):
            others = np.argsort(distances[i, :i])[:100]
            reached = others[is_open(x[i], x[others])]
            parents[i] = reached[0] if len(reached) else i
        for row, parent in enumerate(parents):
            parents[row] = parents[parent]
        counts = np.bincount(parents, minlength=_MOST)
        peaks = np.argsort(-counts, kind="stable")[:_MOST]
        peaks = np.sort(peaks[counts[peaks] > _LEAST_SHARE * len(x)])
        kept = np.isin(parents, peaks)
        return x[kept], np.searchsorted(peaks, parents[kept])

    def __len__(self) -> int:
        return int(self._labelled[1].max(initial=0)) + 1

    def nearest_to(self, points: Array) -> Index:
        x, labels = self._labelled
        centres = np.array([x[labels == k].mean(axis=0) for k in range(len(self))])
        widths = (x - centres[labels]).std(axis=0)
        return labels[KDTree(x / widths).query(points / widths)[1]]

    def proposal_for(self, mode: int) -> Proposal:
        share, region = np.mean(self._labelled[1] == mode), self.whole.region
        x = self._draws(int(_DRAWS / max(share, 0.05)))
        return Proposal(fit_to(region.chain(x[self.nearest_to(x) == mode]), None), 1.0, region)
