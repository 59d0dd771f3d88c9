"""A chain's rows made ready for statistics that allow for weights and autocorrelation."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics.arrays import Array, Index, Mask
from ..numerics.resampling import stratified
from .chain import Chain, frozen, replaced

# Summing into this many bins before looking at lags also sees through interleaved walkers.
_BINS = 512
# A longer chain is not sorted for distant copies: that takes memory, and thinning leaves few.
_MANY = 2_000_000
# Rows that weigh less than this share of a typical one are resampled.
_LIGHT = 0.02


@dataclass(frozen=True, eq=False)
class Rows:
    """Distinct rows with weights that sum to 1, in an order where only neighbours correlate.

    A repeated row and a weighted row give the same Rows. Nested samples come shuffled, so a
    contiguous block is a fair sample of any chain.
    """

    x: Array
    weights: Array
    log_post: Array | None
    chain: Chain
    light: Index = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    """Rows of the chain that weigh next to nothing, but whose ln P tells of the tails."""

    @classmethod
    def of(cls, chain: Chain, most: int | None = None) -> "Rows":
        """The rows of a chain, thinned to about ``most`` if there are more."""
        index, weights = _merge_repeats(chain)
        if chain.independent:
            order = np.random.default_rng(0).permutation(len(index))
            index, weights = index[order], weights[order]
        kept, weights = _thin(weights, most)
        index = index[kept]
        log_post = None if chain.log_post is None else chain.log_post[index]
        return cls(chain.samples[index], weights, log_post, chain)

    @classmethod
    def to_fit(cls, chain: Chain) -> "Rows":
        """As many rows as any fit uses: 200,000, or fewer if they are very wide."""
        return cls.of(chain, min(200_000, 3_000_000 // len(chain.names)))

    def __len__(self) -> int:
        return len(self.x)

    def __getstate__(self) -> dict[str, Any]:
        """For a worker, which needs no more of a long chain than its light rows."""
        chain = copy(self.chain)
        for key in ("_samples", "_weights", "_log_post"):
            if vars(chain)[key] is not None:
                vars(chain)[key] = vars(chain)[key][self.light]
        return {**vars(self), "chain": chain, "light": np.arange(len(self.light)), "_thinned": {}}

    def with_light_rows(self, depth: float, most: int) -> "Rows":
        """Also keep rows of negligible weight, whose ln P fixes the tails.

        They are kept down to ``depth`` nats below the ln P of nearly all the mass.
        """
        chain, weights = self.chain, self.chain.weights / self.chain.weights.max()
        if chain.log_post is None or self.log_post is None:
            return self
        lowest = self.quantiles(self.log_post, [0.01])[0] - depth
        is_light = weights < _LIGHT * (weights @ weights) / weights.sum()
        light = np.flatnonzero(is_light & (chain.log_post > lowest) & (chain.log_post < np.inf))
        return replace(self, light=np.random.default_rng(0).permutation(light)[:most])

    @property
    def spanned(self) -> Array:
        """Every row, light or not."""
        return np.vstack([self.x, self.chain.samples[self.light]]) if len(self.light) else self.x

    def take(self, which: Mask | Index, weights: Array | None = None) -> "Rows":
        weights = self.weights[which] if weights is None else weights
        log_post = None if self.log_post is None else self.log_post[which]
        return replace(self, x=self.x[which], weights=weights / weights.sum(), log_post=log_post)

    def thinned(self, most: int) -> "Rows":
        """About ``most`` rows. They count as this many effective samples, at the most."""
        if len(self) <= most:
            return self
        if most not in self._thinned:
            self._thinned[most] = fewer = self.take(*_thin(self.weights, most))
            vars(fewer)["effective_size"] = float(f"{min(self.effective_size, fewer.kish):.4g}")
        return self._thinned[most]

    @cached_property
    def _thinned(self) -> dict[int, "Rows"]:
        return {}

    def budget(self, per_effective_sample: int, least: int, most: int) -> int:
        """How many rows to keep: beyond a few for each effective sample they add only time."""
        return int(np.clip(per_effective_sample * self.effective_size, least, most))

    def mapped(self, y: Array, log_jacobian: Array | float) -> "Rows":
        """The same rows in other coordinates."""
        log_post = None if self.log_post is None else self.log_post - log_jacobian
        moved = replace(self, x=y, log_post=log_post, light=self.light[:0])
        vars(moved)["effective_size"] = self.effective_size
        return moved

    def to_chain(self) -> Chain:
        """These rows as a chain, with the names, bounds and origin of the one they came from."""
        return replaced(
            self.chain,
            samples=frozen(self.x.copy()),
            weights=self.weights,
            log_post=self.log_post,
            offsets=None,
        )

    @cached_property
    def kish(self) -> float:
        """The effective sample size that the weights alone allow."""
        return float(1 / (self.weights @ self.weights))

    @cached_property
    def effective_sizes(self) -> Array:
        """The number of independent draws that would fix each parameter's mean as well."""
        return np.array([self.effective_size_of(column) for column in self.x.T])

    @cached_property
    def effective_size(self) -> float:
        """The harmonic mean of `effective_sizes`, rounded so that units cannot change it."""
        return float(f"{1 / np.mean(1 / self.effective_sizes):.4g}")

    def effective_size_of(self, values: Array) -> float:
        deviation = values - self.weights @ values
        variance = self.weights @ deviation**2
        if variance == 0:
            return self.kish
        return min(self.kish, float(variance) / self.error_of_mean(values) ** 2)

    def error_of_mean(self, values: Array) -> float:
        """The standard error of the weighted mean of one value for each row."""
        terms = self.weights * (values - self.weights @ values)
        variance = float(terms @ terms)
        if not self.chain.independent:
            variance = max(variance, _variance_of_sum(np.add.reduceat(terms, self._bins)))
        return variance**0.5

    @cached_property
    def _bins(self) -> Index:
        return np.unique(np.linspace(0, len(self), _BINS, endpoint=False).astype(int))

    def blocks(self, count: int) -> Index:
        """For each row, which of ``count`` contiguous blocks of equal weight it lies in."""
        middle = np.cumsum(self.weights) - self.weights / 2
        return np.minimum((middle * count + 1e-7).astype(np.intp), count - 1)

    def quantiles(self, values: Array, levels: Array | list[float]) -> Array:
        """Weighted quantiles of one value for each row."""
        if self.kish > len(self) - 1e-6:  # the weights are equal
            return np.interp(levels, (np.arange(len(self)) + 0.5) / len(self), np.sort(values))
        order = np.argsort(values)
        weights = self.weights[order]
        return np.interp(levels, np.cumsum(weights) - weights / 2, values[order])


def _variance_of_sum(series: Array) -> float:
    """Geyer's initial monotone sequence estimator, for a series of mean zero."""
    n = len(series)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * n)) ** 2)[: n - n % 2]
    pairs = np.minimum.accumulate(covariance[::2] + covariance[1::2])
    return float(2 * pairs[pairs > 0].sum() - series @ series)


def _merge_repeats(chain: Chain) -> tuple[Index, Array]:
    """The first occurrence of each distinct row of positive weight, and its total weight."""
    index = np.flatnonzero(chain.weights > 0)
    weights = chain.weights[index] / chain.weights.max()
    keys = fingerprints(chain.samples)[index]
    starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    index, weights, keys = index[starts], np.add.reduceat(weights, starts), keys[starts]
    if len(keys) > _MANY or np.diff(np.sort(keys)).all():
        return index, weights / weights.sum()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    # Distant repeats are copies (resampled or interleaved), unless rounding can explain them.
    if chain.samples.shape[1] > 1 and len(keys) / 50 < len(first) < len(keys):
        order = np.argsort(first)
        index, weights = index[first[order]], np.bincount(group, weights)[order]
    return index, weights / weights.sum()


def fingerprints(samples: Array) -> NDArray[np.uint64]:
    """A 64-bit hash of each row, made without copying the table."""
    keys = np.zeros(len(samples), dtype=np.uint64)
    for start in range(0, len(samples), 8192):
        part = keys[start : start + 8192]
        for column in samples[start : start + 8192].view(np.uint64).T:
            part ^= column
            part *= np.uint64(0x9E3779B97F4A7C15)
            part ^= part >> np.uint64(29)
    return keys


def _thin(weights: Array, most: int | None) -> tuple[Index, Array]:
    """Keep heavy rows, and resample light ones up to a common weight.

    Even with no limit on the count, this clears the far-flung, weightless start of a nested run.
    """
    floor = _LIGHT * float(weights @ weights)
    if most is not None and np.minimum(weights / floor, 1).sum() > most:
        for _ in range(30):
            floor *= np.minimum(weights / floor, 1).sum() / most
    light = weights < floor
    picks = stratified(np.where(light, weights, 0.0) / floor, np.random.default_rng(0))
    counts = np.bincount(picks, minlength=len(weights))
    thinned = np.where(light, counts * floor, weights)
    kept = np.flatnonzero(thinned)
    return kept, thinned[kept] / thinned.sum()
