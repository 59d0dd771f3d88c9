"""The density at the bottom of a flow: a mixture of Gaussians, cut at the bounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..numerics.arrays import Array, Index
from ..numerics.normal import LOG_ROOT_2PI, log_mass, log_pdf, mirror, quantile
from .maps.base import products
from .plain import Data, interval_data, intervals, numbers, require


@dataclass(frozen=True, eq=False)
class Mixture:
    """In component k, ``factors[k] @ (y - means[k])`` is standard normal before the cut.

    Factors are lower triangular once the truncated coordinates are put first. Within a component
    the truncated coordinates are independent of each other, so its mass inside the bounds has a
    closed form and the density is exactly normalised.
    """

    weights: Array
    means: Array
    factors: Array
    truncation: Array

    def __post_init__(self) -> None:
        # Rounding depends on the layout, which must be the same after saving and loading.
        vars(self).update(means=self.means.copy("C"), factors=self.factors.copy("C"))

    @classmethod
    def from_covariances(
        cls, weights: Array, means: Array, covariances: Array, truncation: Array
    ) -> Self:
        order = _truncated_first(truncation)
        back, roots = np.argsort(order), np.linalg.cholesky(covariances[:, order][:, :, order])
        factors = np.linalg.inv(roots)[:, back][:, :, back]
        return cls(weights / weights.sum(), means, factors * _allowed(truncation), truncation)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def truncated(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.truncation).any(axis=1))

    @cached_property
    def order(self) -> np.ndarray:
        return _truncated_first(self.truncation)

    @cached_property
    def diagonals(self) -> Array:
        return np.diagonal(self.factors, axis1=1, axis2=2)

    @cached_property
    def roots(self) -> Array:
        return np.linalg.inv(self.factors)

    @cached_property
    def covariances(self) -> Array:
        return self.roots @ self.roots.transpose(0, 2, 1)

    @cached_property
    def cuts(self) -> tuple[Array, Array]:
        """The lower and upper bounds in each component's standard units, shape (K, d)."""
        lower, upper = (self.truncation.T[:, None] - self.means) * self.diagonals
        return lower, upper

    @cached_property
    def log_masses(self) -> Array:
        """ln of each component's mass between each coordinate's bounds, shape (K, d)."""
        return log_mass(*self.cuts)

    @cached_property
    def log_heights(self) -> Array:
        per_coordinate = np.log(self.diagonals) - self.log_masses - LOG_ROOT_2PI
        return np.log(self.weights) + per_coordinate.sum(axis=1)

    @cached_property
    def offsets(self) -> Array:
        return -self.factors @ self.means[:, :, None]

    @cached_property
    def _is_diagonal(self) -> bool:
        """One Gaussian of independent coordinates, as under an autoregressive map."""
        return len(self) == 1 and len(self._free[0]) == len(self.truncation)

    @cached_property
    def _affine(self) -> Array:
        """Takes y, with a 1 below it, to every component's standard coordinates."""
        return np.concatenate([self.factors, self.offsets], axis=2).reshape(self.means.size, -1)

    def whiten(self, y: Array) -> Array:
        """Each component's standard coordinates, shape (K, d, n)."""
        if len(self) > 1:
            return (self._affine @ _over_ones(y)).reshape(len(self), *y.shape)
        e = self.diagonals.T * y if self._is_diagonal else self.factors[0] @ y
        e += self.offsets[0]
        return e[None]

    def shares(self, e: Array) -> tuple[Array, Array]:
        """ln density, and each component's share of it."""
        terms = np.einsum("kdn,kdn->kn", e, e)
        terms *= -0.5
        terms += self.log_heights[:, None]
        return log_sum_and_shares(terms)

    def log_prob(self, y: Array) -> Array:
        if len(self) == 1 or y.shape[1] <= (size := self.piece_size):
            return self.shares(self.whiten(y))[0]
        starts = range(0, y.shape[1], size)
        return np.concatenate([self.log_prob(y[:, start : start + size]) for start in starts])

    @property
    def piece_size(self) -> int:
        """Few enough points for the scratch arrays to stay in the cache."""
        return min(max(2**16 // self.means.size, 512), 8192)

    def linearise(self, y: Array) -> tuple[Array, Callable[[Array, bool], tuple[Array, Array]]]:
        """ln density, and a function that differentiates its weighted sum as a map's does."""
        e = self.whiten(y)
        log_prob, shares = self.shares(e)

        def pull(weights: Array, per_point: bool) -> tuple[Array, Array]:
            held = shares * weights
            by_e = e * -held[:, None]
            k, i, j = self._free
            if self._is_diagonal:
                by_y = self.diagonals.T * by_e[0]
            else:
                by_y = self.factors.reshape(-1, len(y)).T @ by_e.reshape(-1, y.shape[1])
            if per_point:
                by_offset = by_e
                by_factor = products(by_e.reshape(-1, y.shape[1]), y, (k * len(y) + i, j), True)
            elif self._is_diagonal:
                by_offset, by_factor = by_e.sum(2)[..., None], np.vecdot(by_e[0], y)[:, None]
            else:
                sums = (by_e.reshape(-1, y.shape[1]) @ _over_ones(y).T).reshape(len(e), len(y), -1)
                by_offset, by_factor = sums[..., -1:], sums[k, i, j, None]
            held = held if per_point else held.sum(axis=1, keepdims=True)
            mass_by_offset, mass_by_log_factor = self._mass_slopes
            on = i == j
            by_factor[on] *= self.factors[k, i, j][on, None]
            by_factor[on] += (1 - mass_by_log_factor[k, i][on, None]) * held[k[on]]
            by_offset = by_offset - mass_by_offset[..., None] * held[:, None]
            by_weight = held - self.weights[:, None] * held.sum(axis=0)
            by_params = np.concatenate([by_weight, by_offset.reshape(-1, held.shape[1]), by_factor])
            return by_y, by_params if per_point else by_params[:, 0]

        return log_prob, pull

    @cached_property
    def _mass_slopes(self) -> tuple[Array, Array]:
        """Derivatives of `log_masses` by the offset, and by ln of the diagonal factor."""
        lower, upper = (np.exp(log_pdf(cut) - self.log_masses) for cut in self.cuts)
        ends = np.where(np.isfinite(self.truncation), self.truncation, 0.0)
        return upper - lower, self.diagonals * (upper * ends[:, 1] - lower * ends[:, 0])

    @cached_property
    def _free(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.factors)

    @property
    def params(self) -> Array:
        """ln weights, offsets, and the non-zero factors with their diagonals as logs."""
        _, i, j = self._free
        entries = self.factors[self._free]
        entries[i == j] = np.log(entries[i == j])
        return np.concatenate([np.log(self.weights), self.offsets.ravel(), entries])

    @property
    def owners(self) -> Index:
        """For each of `params`, the coordinate that it shapes, or -1."""
        offsets = np.tile(np.arange(self.means.shape[1]), len(self))
        return np.concatenate([np.full(len(self), -1), offsets, self._free[1]])

    def with_params(self, params: Array) -> Self:
        log_weights, offsets, entries = np.split(params, [len(self), len(self) + self.means.size])
        _, i, j = self._free
        factors = np.zeros_like(self.factors)
        factors[self._free] = np.where(i == j, np.exp(np.clip(entries, -50, 50)), entries)
        means = -np.linalg.solve(factors, offsets.reshape(*self.means.shape, 1))[..., 0]
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -100))
        changed = replace(self, weights=weights / weights.sum(), means=means, factors=factors)
        vars(changed)["_free"] = self._free  # an entry that passes through zero is still free
        return changed

    def penalty(self) -> tuple[float, Array]:
        return 0.0, np.zeros(len(self.params))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        e = rng.standard_normal((self.means.shape[1], n))

        def draw(k: int, e: Array) -> Array:
            return self.colour(k, e, -rng.standard_exponential((len(self.truncated), e.shape[1])))

        if len(self) == 1:
            return draw(0, e)
        component = rng.choice(len(self), size=n, p=self.weights)
        for k in range(len(self)):
            chosen = np.flatnonzero(component == k)
            e[:, chosen] = draw(k, e[:, chosen])
        return e

    def colour(self, k: int, e: Array, log_shares: Array) -> Array:
        """Points of component k, from standard normal ``e``, which is overwritten.

        The truncated coordinates come instead from ``log_shares``, the logs of uniform variables.
        """
        for i, log_share in zip(self.truncated, log_shares, strict=True):
            sign, lower, upper = mirror(self.cuts[0][k, i], self.cuts[1][k, i])
            e[i] = sign * quantile(log_share, lower, upper)
        e = e / self.diagonals.T if self._is_diagonal else self.roots[k] @ e
        e += self.means[k, :, None]
        return e

    def marginal(self, keep: list[int]) -> Self | None:
        """The mixture of the kept coordinates, or None if it is not one."""
        dropped = [i for i in self.truncated if i not in keep]
        if np.abs(self.roots[:, keep][:, :, dropped]).max(initial=0) > 1e-14:
            return None
        covariances = self.covariances[:, keep][:, :, keep]
        return self.from_covariances(
            self.weights, self.means[:, keep], covariances, self.truncation[keep]
        )

    def conditional(self, fixed: list[int], values: Array) -> Self | None:
        """The mixture of the other coordinates at the given values, or None if it is not one."""
        keep = [i for i in range(len(self.truncation)) if i not in fixed]
        if sum(i in keep for i in self.truncated) > 1 and not set(fixed) <= set(self.truncated):
            return None
        free = self.factors[:, :, keep]
        residual = self.factors[:, :, fixed] @ values[:, None] + self.offsets
        covariances = np.linalg.inv(free.transpose(0, 2, 1) @ free)
        means = -covariances @ free.transpose(0, 2, 1) @ residual
        given = self.from_covariances(
            self.weights, means[..., 0], covariances, self.truncation[keep]
        )
        peaks = self.log_heights - 0.5 * ((free @ means + residual) ** 2).sum(axis=(1, 2))
        log_weights = peaks - (given.log_heights - np.log(given.weights))
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -600))
        return replace(given, weights=weights / weights.sum())

    def to_data(self) -> Data:
        return {
            "weights": self.weights.tolist(),
            "means": self.means.tolist(),
            "factors": self.factors.tolist(),
            "walls": interval_data(self.truncation),
        }

    @classmethod
    def from_data(cls, data: Data, d: int) -> Self:
        weights, truncation = numbers(data, "weights", None), intervals(data, "walls", d)
        require(
            len(weights) and weights.min() > 0 and abs(weights.sum() - 1) < 1e-9,
            "the mixture's weights must be positive and sum to 1",
        )
        means, factors = (
            numbers(data, "means", len(weights), d),
            numbers(data, "factors", len(weights), d, d),
        )
        mixture = cls(weights, means, factors, truncation)
        largest, least = max(abs(means).max(), abs(factors).max()), abs(mixture.diagonals).min()
        require(largest < 1e50 and least > 1e-50, "the mixture's means or factors are out of range")
        require(
            (mixture.diagonals > 0).all() and not (factors * ~_allowed(truncation)).any(),
            "the mixture's factors must be triangular with a positive diagonal",
        )
        with np.errstate(all="ignore"):
            finite = np.isfinite(mixture.log_heights).all() and np.isfinite(mixture.offsets).all()
        require(finite, "a component of the mixture has no mass within its bounds")
        return mixture


def log_sum_and_shares(terms: Array, whole: Array | float = 1.0) -> tuple[Array, Array]:
    """ln of the sum of exp(terms) over the first axis, and each term's share of ``whole``.

    Reuses ``terms``.
    """
    if len(terms) == 1:
        return terms[0], np.full(terms.shape, whole)
    largest = terms.max(axis=0)
    terms -= largest
    # Shares that underflow would make every later product slow.
    np.exp(np.maximum(terms, -200, out=terms), out=terms)
    total = terms.sum(axis=0)
    terms *= whole / total
    return largest + np.log(total), terms


def _over_ones(y: Array) -> Array:
    return np.concatenate([y, np.ones((1, y.shape[1]))])


def _truncated_first(truncation: Array) -> np.ndarray:
    return np.argsort(~np.isfinite(truncation).any(axis=1), kind="stable")


def _allowed(truncation: Array) -> np.ndarray:
    """Which entries of a factor may differ from zero."""
    rank, whole = np.argsort(_truncated_first(truncation)), ~np.isfinite(truncation).any(axis=1)
    return (rank[:, None] == rank) | ((rank[:, None] > rank) & np.reshape(whole, (-1, 1)))
