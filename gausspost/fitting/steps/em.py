"""Fitting the base by weighted expectation-maximisation, and growing it by splitting."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from ...density.maps.base import products
from ...density.mixture import Mixture, log_sum_and_shares
from ...numerics.arrays import Array, Mask
from ...numerics.pieces import even_pieces, summed
from .. import settings
from .truncated_normal import uncut_moments


class Expectation:
    """Mixtures for one set of weighted points."""

    def __init__(self, y: Array, weights: Array, truncation: Array, effective_size: float) -> None:
        self.y, self.weights, self.truncation, self.size = y, weights, truncation, effective_size
        self.truncated = np.flatnonzero(np.isfinite(truncation).any(axis=1))

    def single(self, diagonal: bool = False) -> Mixture:
        mass, means, covariances = _moments(*_sums(self.y, self.weights[None]))
        if diagonal:
            covariances *= np.eye(len(self.y))
        return self._cut(mass, means, covariances)

    def within(self, varying: Mask) -> "Expectation":
        """For the marginal of some coordinates."""
        if varying.all():
            return self
        return Expectation(self.y[varying], self.weights, self.truncation[varying], self.size)

    def restricted(self, mixture: Mixture, varying: Mask) -> Mixture:
        """The components of a whole mixture, in some coordinates."""
        if varying.all():
            return mixture
        return self.within(varying).from_shares(mixture.shares(mixture.whiten(self.y))[1], 1)

    def extended(self, mixture: Mixture, varying: Mask) -> Mixture:
        """A mixture of some coordinates, times one Gaussian of the others given those."""
        if varying.all():
            return mixture
        y = self.y[varying]
        shares = mixture.shares(mixture.whiten(y))[1]
        mass, means, covariances = self.within(varying).shrunk(*_sums(y, shares * self.weights))
        _, (mean,), (whole,) = _moments(*_sums(self.y, self.weights[None]))
        slopes = whole[:, varying] @ np.linalg.inv(whole[np.ix_(varying, varying)])
        residual = whole - slopes @ whole[varying]
        means = mean + (means - mean[varying]) @ slopes.T
        return self._cut(mass, means, slopes @ covariances @ slopes.T + residual)

    def grow(
        self, mixture: Mixture, count: int, iterations: int = settings.EM_ITERATIONS
    ) -> Mixture:
        """Split the least Gaussian components until there are ``count``, and iterate."""
        while len(mixture) < count:
            if len(mixture) == 1:
                if len(mixture := self._first_split()) == 1:
                    break
                continue
            shares = mixture.shares(mixture.whiten(self.y))[1]
            splits = [self._splits(share) for share in shares]
            best = [max(ways, key=lambda way: way[0]) for ways in splits]
            chosen = np.argsort([-score for score, _ in best])[: count - len(mixture)]
            halves = np.array([shares[k] * best[k][1] for k in chosen])
            shares[chosen] -= halves
            before, mixture = len(mixture), self.from_shares(np.vstack([shares, halves]), 1)
            if len(mixture) <= before:
                break
        return self.improve(mixture, iterations)

    def _first_split(self) -> Mixture:
        """Everything later rests on it, so each way is tried."""
        trials = (
            self.from_shares(np.array([half, 1 - half]), settings.FIRST_SPLIT_ITERATIONS)
            for _, half in self._splits(np.ones(len(self.weights)))
        )
        return max(trials, key=lambda trial: self.weights @ trial.log_prob(self.y))

    def improve(self, mixture: Mixture, iterations: int) -> Mixture:
        last, (least, by_sample) = -np.inf, settings.EM_TOLERANCE
        for done in range(iterations):
            score, *sums = self._expect(mixture)
            if done > 9 and score - last < max(least, by_sample / self.size):
                break
            mixture, last = self._maximise(*sums), score
        return mixture

    def _expect(self, mixture: Mixture) -> list[Any]:
        """The weighted sum of ln density, and the `_sums` of each component's share of the rows."""
        d, pieces = len(self.y), self._pieces
        if d > 3 * len(mixture) or self.y.size * d > settings.EM_PRODUCTS:
            return summed(_expect(mixture, *piece) for piece in pieces)
        # Each exponent is linear in the products of 1 and y, and so are the sums.
        i, j = self._pairs
        affine = np.concatenate([mixture.offsets, mixture.factors], axis=2)
        exponents = (affine.mT @ affine)[:, i, j] * np.where(i == j, -0.5, -1.0)
        exponents[:, 0] += mixture.log_heights
        score, moments = 0.0, np.zeros(exponents.shape)
        for table, (_, weights) in zip(self._products, pieces, strict=True):
            log_prob, held = log_sum_and_shares(exponents @ table, weights)
            score += float(weights @ log_prob)
            moments += held @ table.T
        sums = np.empty((len(mixture), d + 1, d + 1))
        sums[:, i, j] = sums[:, j, i] = moments
        return [score, sums[:, 0, 0], sums[:, 0, 1:], sums[:, 1:, 1:]]

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.tril_indices(len(self.y) + 1)

    @cached_property
    def _products(self) -> list[Array]:
        lifted = (np.vstack([np.ones(y.shape[1]), y]) for y, _ in self._pieces)
        return [products(each, each, self._pairs, True) for each in lifted]

    @cached_property
    def _pieces(self) -> list[tuple[Array, Array]]:
        pieces = even_pieces(len(self.weights), settings.EM_ROWS)
        return [(self.y[:, piece].copy(), self.weights[piece].copy()) for piece in pieces]

    def from_shares(self, shares: Array, iterations: int) -> Mixture:
        return self.improve(self._maximise(*_sums(self.y, shares * self.weights)), iterations - 1)

    def _maximise(self, mass: Array, firsts: Array, seconds: Array) -> Mixture:
        return self._cut(*self.shrunk(mass, firsts, seconds))

    def shrunk(self, mass: Array, firsts: Array, seconds: Array) -> tuple[Array, Array, Array]:
        """The moments of the components, drawn toward each other."""
        kept = mass >= min(settings.LEAST_COMPONENT / self.size, mass.max())
        mass, means, covariances = _moments(mass[kept], firsts[kept], seconds[kept])
        # A few imaginary samples keep a component from closing in on a handful of rows. Pooling
        # the precisions keeps them from blurring a thin ridge.
        pooled = np.linalg.inv(
            np.tensordot(mass, np.linalg.inv(covariances + self._floor(mass, covariances)), 1)
        )
        prior = (len(self.y) / (len(self.y) + mass * self.size))[:, None, None]
        return mass, means, (1 - prior) * covariances + prior * pooled

    def _floor(self, mass: Array, covariances: Array) -> Array:
        thin = (len(self.y) / (mass * self.size)) ** 2
        return np.minimum(thin, 1)[:, None, None] * np.tensordot(mass, covariances, 1)

    def _cut(self, mass: Array, means: Array, covariances: Array) -> Mixture:
        """The components whose moments between the bounds are the given ones."""
        if len(truncated := self.truncated):
            across = covariances[:, :, truncated]
            slopes = across @ np.linalg.inv(across[:, truncated])
            variances = covariances[:, truncated, truncated]
            centres, widened = uncut_moments(
                means[:, truncated], variances, self.truncation[truncated]
            )
            means = means + (slopes @ (centres - means[:, truncated])[..., None])[..., 0]
            covariances = covariances + (slopes * widened[:, None] - across) @ slopes.mT
        return Mixture.from_covariances(mass, means, covariances, self.truncation)

    def _splits(self, share: Array) -> list[tuple[float, Array]]:
        """Ways to split a component, each with a measure of need and the share of one half:
        across its skew, across its flattest direction, and into a core and a halo."""
        d, held = len(self.y), share * self.weights
        mass, (mean,), (covariance,) = _moments(*_sums(self.y, held[None]))
        values, vectors = np.linalg.eigh(covariance)
        z = (vectors / np.sqrt(values.clip(1e-12))).T @ (self.y - mean[:, None])
        radius = np.einsum("dn,dn->n", z, z)
        weighted = z * (held * np.minimum(radius, 10 * d) / mass)
        skew = weighted.sum(axis=1)
        excess, axes = np.linalg.eigh(weighted @ z.T - (d + 2) * np.eye(d))
        ways = [
            (skew @ skew / (2 * d + 4), expit(3 * skew @ z / (np.linalg.norm(skew) + 1e-30))),
            (min(excess[0], 0) ** 2 / (4 * d + 20), expit(3 * axes[:, 0] @ z)),
            (max(excess.sum(), 0) ** 2 / (8 * d * (d + 2)), expit(2 * (radius - d) / d**0.5)),
        ]
        return [(float(mass[0] * (need + 0.05)), half) for need, half in ways]


def _expect(mixture: Mixture, y: Array, weights: Array) -> tuple[float, Array, Array, Array]:
    log_prob, shares = mixture.shares(mixture.whiten(y))
    return float(weights @ log_prob), *_sums(y, shares * weights)


def _sums(y: Array, held: Array) -> tuple[Array, Array, Array]:
    """Of 1, y and y yᵀ, under each row of weights."""
    return held.sum(axis=1), held @ y.T, np.array([(y * row) @ y.T for row in held])


def _moments(mass: Array, firsts: Array, seconds: Array) -> tuple[Array, Array, Array]:
    means = firsts / mass[:, None]
    return mass, means, seconds / mass[:, None, None] - means[:, :, None] * means[:, None]
