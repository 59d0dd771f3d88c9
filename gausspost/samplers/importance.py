"""Adaptive importance sampling, in which every call counts.

Each round draws from a proposal and calls the function. All the calls so far are then weighted
against the mixture of all the proposals (Cornuet et al. 2012), and the next proposal is fitted to
them and to their ln P. While too few of them carry weight, it is fitted to a density part of the
way from the last proposal to the target.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..numerics.arrays import Array, Index
from .proposals import Proposal, fit_to

log = logging.getLogger(__name__)

_GOOD_ENOUGH = 0.85  # effective samples for each call, above which a proposal is used again
_HARMLESS = 8.0  # times a typical weight; a tail that ends below this moves no result
P = dict(n=20, ess=4, e0=10, stretch=1.0, grow=2.0)


class Round(NamedTuple):
    proposal: Proposal
    x: Array
    log_post: Array
    """NaN where the call failed."""


@dataclass(frozen=True, eq=False)
class Weighted:
    """The calls of some rounds, as one weighted sample."""

    rounds: Sequence[Round]

    def with_round(self, latest: Round) -> "Weighted":
        """Quicker than a fresh start, since the old points meet only the new proposal."""
        grown = Weighted([*self.rounds, latest])
        if self.rounds:
            more = latest.proposal.log_density(self.x, len(latest.x))
            old = np.logaddexp(self.log_density, more)
            vars(grown)["log_density"] = np.r_[old, grown.log_density_at(latest.x)]
        return grown

    @cached_property
    def x(self) -> Array:
        return np.concatenate([each.x for each in self.rounds])

    @cached_property
    def failed(self) -> Array:
        return np.isnan(np.concatenate([each.log_post for each in self.rounds]))

    @cached_property
    def log_post(self) -> Array:
        """A failed call has no weight. The verdict asks how much it might have had."""
        return np.fmax(np.concatenate([each.log_post for each in self.rounds]), -np.inf)

    def log_density_at(self, x: Array) -> Array:
        """ln of the number of draws for each unit of volume."""
        return logsumexp([r.proposal.log_density(x, len(r.x)) for r in self.rounds], axis=0)

    @cached_property
    def log_density(self) -> Array:
        return self.log_density_at(self.x)

    @cached_property
    def log_z(self) -> float:
        return float(logsumexp(self.log_post - self.log_density))

    @cached_property
    def weights(self) -> Array:
        """They sum to 1, unless all are zero."""
        return np.nan_to_num(np.exp(self.log_post - self.log_density - self.log_z))

    @cached_property
    def effective_size(self) -> float:
        return _effective_size(self.weights)

    @cached_property
    def _strata(self) -> Index:
        counts = np.concatenate([r.proposal.counts(len(r.x)) for r in self.rounds])
        return np.repeat(np.arange(len(counts)), counts)

    def noise_in(self, terms: Array) -> Array:
        """Each call's term of a sum, less the mean of the calls drawn from the same density.

        The squares add up to the variance of the sum.
        """
        counts = np.bincount(self._strata)[self._strata]
        means = np.bincount(self._strata, terms)[self._strata] / counts
        return np.where(counts > 1, (terms - means) / np.sqrt(1 - 1 / counts.clip(2)), terms)

    @cached_property
    def log_z_error(self) -> float:
        by_masses = max(each.proposal.mass_error for each in self.rounds)
        return float(np.hypot(np.linalg.norm(self.noise_in(self.weights)), by_masses))

    @cached_property
    def pareto_k(self) -> float:
        return pareto_k(self.weights)

    @property
    def k_limit(self) -> float:
        return float(min(0.7, 1 - 1 / np.log10(max(len(self.x), 11))))

    @property
    def has_heavy_tail(self) -> bool:
        """Pareto's k knows no scale, so it can be large when all weights are nearly equal."""
        is_large = self.weights.max() * self.effective_size > _HARMLESS
        return bool(is_large and not self.pareto_k < self.k_limit)


def pareto_k(weights: Array) -> float:
    """The shape of the weights' upper tail, as in Vehtari et al. (2024).

    The generalised Pareto distribution is fitted as in Zhang & Stephens (2009).
    """
    count = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    top = np.sort(weights)[-count - 1 :]
    excess = top[top > top[0]] - top[0]
    if (n := len(excess)) < 5:
        return np.inf
    m = 30 + int(n**0.5)
    quartile = excess[int(n / 4 + 0.5) - 1]
    thetas = 1 / excess[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    ks = np.log1p(-thetas[:, None] * excess).mean(axis=1)
    theta = softmax(n * (np.log(-thetas / ks) - ks - 1)) @ thetas
    k = (np.log1p(-theta * excess).sum() + 5) / (n + 10)  # with a weak prior about 1/2
    return float(k) if np.isfinite(k) else np.inf


def _effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def batch_size(d: int) -> int:
    """The calls in a round that explores."""
    return max(100, P["n"] * d)


def next_round(
    found: Weighted, wanted: int, known: tuple[Array, Array] | None
) -> tuple[Proposal, int] | None:
    """What to draw from next, and how often; None if the sample is good enough.

    ``known`` has further points and their ln P, which help the fit but carry no weight.
    """
    last, d, size = found.rounds[-1], found.x.shape[1], found.effective_size
    proposal, batch = last.proposal, batch_size(d)
    if size >= wanted and not found.has_heavy_tail and proposal.stretch == 1:
        return None
    missing = 1.08 * (wanted - size) + 10 if size < wanted else batch
    n = int(min(max(missing, batch / 2), max(P["grow"] * size, batch)))
    at_last = proposal.log_density(found.x, len(last.x))
    own = softmax((found.log_post - at_last)[-len(last.x) :])
    efficiency = _effective_size(np.nan_to_num(own)) / len(last.x)
    if efficiency > _GOOD_ENOUGH and proposal.stretch == 1 and not found.has_heavy_tail:
        return proposal, n

    least, alive = P["ess"] * d + P["e0"], np.isfinite(found.log_post)
    if alive.sum() < least:
        return Proposal(proposal.fit, proposal.stretch * (1 if alive.any() else 1.5), proposal.region), batch
    x, log_post, log_density, at_last = (
        each[alive] for each in (found.x, found.log_post, found.log_density, at_last)
    )
    for beta in _betas():
        tempered = beta * log_post + (1 - beta) * at_last
        weights = softmax(tempered - log_density)
        if _effective_size(weights) >= least:
            break
    if known is not None and beta == 1:
        x, tempered = np.r_[x, known[0]], np.r_[tempered, known[1]]
        weights = np.r_[weights, np.zeros(len(known[1]))]
    log.debug("%d calls: size %.0f, k %.2f, efficiency %.2f, beta %.2g", len(found.x), size, found.pareto_k, efficiency, beta)
    stretch = 1.0 if beta == 1 else 1 + P["stretch"] / d**0.5
    return Proposal(fit_to(proposal.region.chain(x, weights, tempered), "log_post"), stretch, proposal.region), n


def _betas() -> Iterator[float]:
    return (0.85**k for k in range(250))
