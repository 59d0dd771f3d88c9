"""The one rule for intervals and one-sided limits. For a single mode it is GetDist's."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtri

from ..numerics.arrays import Array, Mask

_UNEQUAL = 0.05  # of the peak: ends whose densities differ by more are moved until they agree
_VALLEY = 0.5  # a dip to below this share of the lower peak separates two modes
_NEGLIGIBLE = 0.01  # of the mass
_MARKS = 2**14

Rule = Array | Literal["highest"]
"""The share of the mass below each end, NaN where there is no end; or the densest region."""


@dataclass(frozen=True, eq=False)
class Curve:
    """The marginal of one parameter, as sorted samples and as a density on a grid."""

    x: Array
    weights: Array
    """They add up to 1."""
    nodes: Array
    density: Array
    """Its peak is 1."""
    is_bound: Mask
    """Whether the first and the last node are bounds of the prior."""

    @cached_property
    def shares(self) -> Array:
        """The mass below each sample."""
        return np.cumsum(self.weights) - self.weights / 2

    @cached_property
    def _marks(self) -> Array:
        """Fewer samples, of equal weight."""
        return np.interp((np.arange(_MARKS) + 0.5) / _MARKS, self.shares, self.x)

    def reached(self, level: float) -> Mask:
        """The bounds at which the density is above a Gaussian's at the ends of this interval."""
        at_ends = math.exp(-0.5 * ndtri((1 - level) / 2) ** 2)
        return self.density[[0, -1]] * self.is_bound > at_ends

    def rule(self, level: float) -> Rule:
        """Choose between no limit, a one-sided one, equal tails, and the densest region."""
        rest, (densest, height) = 1 - level, self._densest(level, None)
        if len(densest) > 1:
            return "highest"
        if self.reached(level).all():
            return np.full(2, np.nan)
        if (piled := self.is_bound & (self.density[[0, -1]] >= height)).any():
            return np.where(piled, np.nan, [rest, level])
        equal = np.array([rest / 2, 1 - rest / 2])
        ends = np.interp(equal, self.shares, self.x)
        between = self.density[(ends[0] < self.nodes) & (self.nodes < ends[1])]
        is_level = np.ptp(np.interp(ends, self.nodes, self.density, 0, 0)) < _UNEQUAL
        # Ripples on a flat top leave the densest region with gaps, which would add to its mass.
        is_rippled = self._mass_in(densest)[0] > level + _NEGLIGIBLE
        return equal if is_rippled or (is_level and not _has_valley(between)) else "highest"

    def pieces(self, level: float, rule: Rule, tilt: Array | None = None) -> Array:
        """The ends of each piece, shape (k, 2), with NaN where only a bound limits it.

        ``tilt`` multiplies the density, and is given at the nodes.
        """
        if isinstance(rule, str):
            ends = self._densest(level, tilt)[0]
            return np.where(self.is_bound & (ends == self.nodes[[0, -1]]), np.nan, ends)
        weights = self.weights * (1 if tilt is None else np.interp(self.x, self.nodes, tilt))
        return np.interp(rule * weights.sum(), np.cumsum(weights) - weights / 2, self.x)[None]

    def _mass_in(self, pieces: Array) -> Array:
        return np.diff(np.interp(pieces, self.x, self.shares))[:, 0]

    def _densest(self, level: float, tilt: Array | None) -> tuple[Array, float]:
        """The region of highest density that holds this mass, and the density at its ends."""
        tilt = np.ones(len(self.nodes)) if tilt is None else tilt
        density = self.density * tilt
        heights = np.interp(self._marks, self.nodes, density, 0, 0)
        order = np.argsort(heights)
        below = np.cumsum(np.interp(self._marks, self.nodes, tilt)[order])
        height = float(np.interp((1 - level) * below[-1], below, heights[order]))
        inside = np.flatnonzero(density >= min(height, density.max()))
        runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)

        def crossing(inner: int, outer: int) -> float:
            pair = [min(max(outer, 0), len(density) - 1), inner]
            return float(np.interp(height, density[pair], self.nodes[pair]))

        ends = np.array([(crossing(r[0], r[0] - 1), crossing(r[-1], r[-1] + 1)) for r in runs])
        masses = self._mass_in(ends)
        least = min(_NEGLIGIBLE, (1 - level) / 5, masses.max())  # less is a bump in a noisy tail
        kept = np.flatnonzero(masses >= least)
        span = density[runs[kept[0]][0] : runs[kept[-1]][-1] + 1]
        if len(kept) > 1 and _has_valley(span):
            return ends[kept], height
        return np.array([[ends[kept[0], 0], ends[kept[-1], 1]]]), height


def _has_valley(density: Array) -> bool:
    before, after = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    return bool((density < _VALLEY * np.minimum(before, after)).any())
