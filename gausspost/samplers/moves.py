"""Metropolis moves that take their shape from a population of points.

Independence proposals from a quick fit cross between modes. Differential evolution reaches where
that fit is poor. Preconditioned Crank-Nicolson steps take over in many dimensions.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..density.flow_density import FlowDensity
from ..fitting.quick_fit import quick_fit, widened
from ..numerics.arrays import Array
from ..parameters.names import Bound
from ..samples.rows import fingerprints

_TAILS = {1.0: 0.8, 1.3: 0.15, 2.5: 0.05}
_BRISK = 0.45  # with independence proposals accepted this often, Crank-Nicolson is not needed
_SWIFT = 0.7  # and with this many, differential evolution in one sweep of three
_CRANK_NICOLSON_STEPS = 3
_FURTHEST = 7.0


@dataclass(frozen=True)
class Target:
    log_prob: Callable[[Array], Array]
    """Of (n, d) points, up to a constant; -inf outside the bounds, and never NaN."""
    bounds: Mapping[str, Bound]
    periodic: Sequence[str] = ()


class Population:
    """Metropolis moves of a whole population at once."""

    def __init__(
        self,
        target: Target,
        x: Array,
        rng: np.random.Generator,
        guide: Array,
        weights: Array | None = None,
        mixture: bool = True,
    ) -> None:
        """The moves are shaped by the weighted points ``guide``."""
        self._quick_fit = partial(quick_fit, guide, target.bounds, target.periodic, weights)
        self._fitted = self._quick_fit(mixture=mixture)
        self.has_mixture = len(self._fitted.flow.base) > 1
        self.density, self.proposal, self.rng = target.log_prob, widened(self._fitted, _TAILS), rng
        # Many are copies of each other.
        _, first, copy_of = np.unique(fingerprints(x), return_index=True, return_inverse=True)
        self.x, self.log_prob = x.copy(), self.density(x[first])[copy_of]
        self._heights = np.full(len(x), np.nan)
        """ln of the proposal at each point, where that is known."""
        self.stride, self.angle = 1.7 / np.sqrt(x.shape[1]), 0.6
        self.sweeps, self.independence_rate = 0, 1.0
        self.offered = np.empty(0)
        """ln of density over proposal, at the latest draws from the proposal."""

    def settle(self, memory: float, most: int, again: float = 0.0) -> bool:
        """Move until the correlation with the start is below ``memory``, then a share more."""
        first = self._scores()
        limit = memory + 3 / np.sqrt(len(self.x))
        for done in range(1, most + 1):
            self._sweep()
            if np.mean(first * self._scores(), axis=0).max() < limit:
                for _ in range(int(np.ceil(again * done))):
                    self._sweep()
                return True
        return False

    def _scores(self) -> Array:
        values = np.column_stack([self.x, self.log_prob])
        # A few points in a far tail should not decide alone.
        values = values.clip(*np.quantile(values, [0.005, 0.995], axis=0))
        values -= values.mean(axis=0)
        # A density that is flat but for rounding has nothing to forget.
        values[:, -1] *= values[:, -1].std() > 1e-6
        return values / np.maximum(values.std(axis=0), 1e-300)

    def _sweep(self) -> None:
        self.sweeps += 1
        self._independence()
        if self.independence_rate < _SWIFT or self.sweeps % 3 == 2:
            self._differential()
        if self.independence_rate < _BRISK:
            self._crank_nicolson()

    def _independence(self) -> None:
        new = self.proposal.sample(len(self.x), self.rng)
        log_prob, height = self.density(new), self.proposal.log_prob(new)
        if (unknown := np.isnan(self._heights)).any():
            self._heights[unknown] = self.proposal.array_log_prob(self.x[unknown])
        with np.errstate(invalid="ignore"):
            self.offered = np.where(np.isfinite(height), log_prob - height, -np.inf)
            gain = self.offered - (self.log_prob - self._heights)
        self.independence_rate = self._accept(np.arange(len(new)), new, log_prob, gain, height)

    @cached_property
    def _frame(self) -> FlowDensity:
        """A fit whose Gaussian coordinates are cheap to invert."""
        return self._quick_fit(mixture=False) if self.has_mixture else self._fitted

    def _crank_nicolson(self) -> None:
        """Turn part of the way to a fresh draw (preconditioned Crank-Nicolson)."""
        z = self._frame.to_gaussian(self.x).clip(-_FURTHEST, _FURTHEST)
        for _ in range(_CRANK_NICOLSON_STEPS):
            turned = np.cos(self.angle) * z + np.sin(self.angle) * self.rng.standard_normal(z.shape)
            new = self._frame.from_gaussian(turned)
            log_prob = self.density(new)
            with np.errstate(invalid="ignore"):
                gain = log_prob - self.log_prob - np.subtract(*self._frame.log_prob([new, self.x]))
            # Further out, the round trip through Gaussian coordinates loses precision.
            gain[np.maximum(abs(z), abs(turned)).max(axis=1) >= _FURTHEST] = -np.inf
            rate = self._accept(np.arange(len(new)), new, log_prob, gain)
            moved = (self.x == new).all(axis=1)
            z[moved] = turned[moved]
            self.angle = min(self.angle * np.exp(rate - 0.35), 1.2)

    def _differential(self) -> None:
        """Each half steps along differences between members of the other, which stands still."""
        halves = np.array_split(self.rng.permutation(len(self.x)), 2)
        for moving, others in (halves, halves[::-1]):
            one, other = self.x[self.rng.choice(others, (2, len(moving)))]
            stride = self.stride * np.exp(0.7 * self.rng.standard_normal((len(moving), 1)))
            new = self.x[moving] + stride * (one - other)
            log_prob = self.density(new)
            rate = self._accept(moving, new, log_prob, log_prob - self.log_prob[moving])
            self.stride *= np.exp(2 * (rate - 0.3))

    def _accept(
        self,
        rows: np.ndarray,
        new: Array,
        log_prob: Array,
        gain: Array,
        heights: Array | None = None,
    ) -> float:
        taken = gain > -self.rng.standard_exponential(len(rows))
        self.x[rows[taken]], self.log_prob[rows[taken]] = new[taken], log_prob[taken]
        self._heights[rows[taken]] = np.nan if heights is None else heights[taken]
        return float(taken.mean())
