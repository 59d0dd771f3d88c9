"""Adaptive importance sampling, in which every call counts.

Each round draws from a proposal and calls the function. All the calls so far are then weighted
against the mixture of all the proposals (Cornuet et al. 2012), and the next proposal is fitted to
them and to their ln P. While too few of them carry weight, it is fitted to a density part of the
way from the last proposal to the target. The result has weights of its own: see `Weighted`.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..numerics.arrays import Array, Index, Mask
from .modes import Modes
from .proposals import Proposal, fit_to

log = logging.getLogger(__name__)

_GOOD_ENOUGH = 0.85  # effective samples for each call, above which a proposal is used again
_NEARLY_DONE = 0.7  # of the effective size, from which a new fit would save few calls
HARMLESS = 8.0  # times a typical weight; a tail that ends below this moves no result
_BETAS = 0.85 ** np.arange(250)  # how far toward the target the next proposal may go
_BATCH = 64, 12  # calls in a round that explores: the least, and for each parameter
_TO_FIT = 15, 3  # effective samples that a fit needs: the least, and for each parameter
_STRETCH = 1.0  # over √d, is added to the widths of a proposal that is still on its way
_MODE_ROUNDS = 25  # after which a mode that has not settled is left to the whole
_GROWTH = 2.0  # times the effective size so far is the most that a new proposal is trusted with


class Round(NamedTuple):
    proposal: Proposal
    x: Array
    log_post: Array
    """NaN where the call failed."""
    mode: int | None = None
    """The one mode of the start that it follows, if it is not for the whole target."""


class Plan(NamedTuple):
    proposal: Proposal
    calls: int
    mode: int | None = None


@dataclass(frozen=True, eq=False)
class Weighted:
    """The calls of some rounds, as one weighted sample."""

    rounds: Sequence[Round]
    log_densities: Array
    """For each round and each call, ln of that round's number of draws in a unit of volume."""

    def with_round(self, latest: Round) -> "Weighted":
        rounds = [*self.rounds, latest]
        table = _log_densities(rounds, latest.x)
        if self.rounds:
            old = np.r_[self.log_densities, _log_densities([latest], self.x)]
            table = np.c_[old, table]
        return Weighted(rounds, table)

    def of_mode(self, mode: int, modes: Modes) -> "Weighted":
        """The rounds that followed one mode, for a target that is zero nearer to the others."""
        is_own = np.array([each.mode == mode for each in self.rounds], dtype=bool)
        rounds = [
            r._replace(log_post=np.where(modes.nearest_to(r.x) == mode, r.log_post, -np.inf))
            for r in self.rounds
            if r.mode == mode
        ]
        of_calls = np.repeat(is_own, [len(each.x) for each in self.rounds] or 0)
        return Weighted(rounds, self.log_densities[np.ix_(is_own, of_calls)])

    @property
    def has_arrived(self) -> bool:
        """Whether the last proposal was meant for the whole of the target itself."""
        return self.rounds[-1].proposal.stretch == 1 and self.rounds[-1].mode is None

    @cached_property
    def x(self) -> Array:
        return np.concatenate([each.x for each in self.rounds])

    @cached_property
    def failed(self) -> Mask:
        return np.isnan(np.concatenate([each.log_post for each in self.rounds]))

    @cached_property
    def log_post(self) -> Array:
        """A failed call has no weight. The verdict asks how much it might have had."""
        return np.fmax(np.concatenate([each.log_post for each in self.rounds]), -np.inf)

    @cached_property
    def log_density(self) -> Array:
        """ln of the number of draws in a unit of volume, from all the rounds."""
        return logsumexp(self.log_densities, axis=0)

    def log_density_at(self, x: Array) -> Array:
        return logsumexp(_log_densities(self.rounds, x), axis=0)

    @cached_property
    def pooled_weights(self) -> Array:
        """Against the mixture of all the proposals: the least noisy weights, but biased ones."""
        return _normalised(self.log_post - self.log_density)

    @cached_property
    def _groups(self) -> tuple[Index, Array, Array]:
        """Rounds with one proposal form a group. This has each call's group, and for each group
        its `log_densities` and the effective size that it has alone."""
        pairs = zip(self.rounds, self.rounds[1:], strict=False)
        of_round = np.cumsum([0, *(a.proposal is not b.proposal for a, b in pairs)])
        of_call = np.repeat(of_round, [len(each.x) for each in self.rounds])
        numbers = range(of_round[-1] + 1)
        table = np.array([logsumexp(self.log_densities[of_round == g], axis=0) for g in numbers])
        alone = (_normalised((self.log_post - table[g])[of_call == g]) for g in numbers)
        return of_call, table, np.array([_effective_size(each) for each in alone])

    @property
    def efficiency(self) -> float:
        """The effective samples that the last proposal gives for each call."""
        of_call, _, sizes = self._groups
        return float(sizes[-1] / np.sum(of_call == of_call[-1]))

    def log_weights_for(self, log_p: Array) -> Array:
        """Unbiased weights of the calls for a density. Their sum estimates its integral.

        A later proposal was fitted to the earlier calls, so it is too high at just those points,
        and `pooled_weights` are too low there. In 25 dimensions that takes 0.1 from ln Z. So the
        target itself stands in for all later proposals. At each point, each group in turn takes
        its share of what the earlier ones have left, and the last takes the rest. The shares add
        up to 1 everywhere, and none depends on the draws that it weighs.
        """
        of_call, table, sizes = self._groups
        log_p = np.maximum(log_p, -1e300)
        target = log_p - logsumexp(log_p - self.log_density)
        left, weights = np.zeros(len(log_p)), np.empty(len(log_p))
        for g, own in enumerate(table[:-1]):
            later = np.log(sizes[g + 1 :].sum() + 1) + target
            total = np.logaddexp(own, later)
            weights[of_call == g] = (log_p + left - total)[of_call == g]
            left = np.maximum(left + later - total, -1e300)
        is_last = of_call == of_call[-1]
        weights[is_last] = (log_p + left - table[-1])[is_last]
        return np.where(log_p > -1e300, weights, -np.inf)

    @cached_property
    def log_z(self) -> float:
        return float(logsumexp(self.log_weights_for(self.log_post)))

    @cached_property
    def weights(self) -> Array:
        """They sum to 1, unless all are zero."""
        return _normalised(self.log_weights_for(self.log_post))

    @cached_property
    def effective_size(self) -> float:
        """The lesser under the two kinds of weights, so that neither can hide a heavy call."""
        return min(_effective_size(self.weights), _effective_size(self.pooled_weights))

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
        by_masses = self.rounds[-1].proposal.mass_error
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
        is_large = self.weights.max() * self.effective_size > HARMLESS
        return bool(is_large and not self.pareto_k < self.k_limit)


def _log_densities(rounds: Sequence[Round], x: Array) -> Array:
    return np.array([each.proposal.log_density(x, len(each.x)) for each in rounds])


def _normalised(log_weights: Array) -> Array:
    return softmax(log_weights) if np.isfinite(log_weights).any() else np.zeros(len(log_weights))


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


def next_round(
    found: Weighted, modes: Modes, wanted: int, known: tuple[Array, Array] | None
) -> Plan | None:
    """What to draw from next, and how often; None if the sample is good enough.

    ``known`` has further points and their ln P, which help the fit but carry no weight.
    """
    d = len(modes.whole.region.bounds)
    batch = max(_BATCH[0], _BATCH[1] * d)
    for mode in range(len(modes)) if len(modes) > 1 else ():
        own = found.of_mode(mode, modes)
        if not own.rounds:
            return Plan(modes.proposal_for(mode), batch, mode)
        is_found = own.rounds[-1].proposal.stretch == 1 and own.effective_size > 2 * _to_fit(d)
        if not (is_found or len(own.rounds) >= (_MODE_ROUNDS if own.effective_size else 2)):
            return Plan(_adapted(own, None), batch, mode)
    if not found.rounds:
        return Plan(modes.whole, batch)

    last, size = found.rounds[-1].proposal, found.effective_size
    log.debug(
        "%d calls: effective size %.0f, k %.2f, efficiency %.2f",
        *(len(found.x), size, found.pareto_k, found.efficiency),
    )
    is_sound = found.has_arrived and not found.has_heavy_tail
    if is_sound and size >= wanted:
        return None
    missing = (wanted - size) * 1.02 + 10 if size < wanted else batch
    most = max(_GROWTH * size, batch)
    is_near = size > _NEARLY_DONE * wanted and missing < 3 * batch * found.efficiency
    if is_sound and (is_near or found.efficiency > _GOOD_ENOUGH):
        return Plan(last, int(np.clip(missing / found.efficiency, batch / 4, 3 * most)))
    return Plan(_adapted(found, known), int(np.clip(missing / 0.9, batch, most)))


def _to_fit(d: int) -> int:
    return max(_TO_FIT[0], _TO_FIT[1] * d)


def _adapted(found: Weighted, known: tuple[Array, Array] | None) -> Proposal:
    """A fit as far along the geometric path to the target as enough calls still have weight."""
    last, d = found.rounds[-1].proposal, found.x.shape[1]
    least, alive = _to_fit(d), np.isfinite(found.log_post)
    if not alive.any():
        return Proposal(last.fit, 1.5 * last.stretch, last.region)
    if alive.sum() < least:
        return last
    x, log_post, log_density, at_last = (
        each[alive]
        for each in (found.x, found.log_post, found.log_density, found.log_densities[-1])
    )
    for beta in _BETAS:
        tempered = beta * log_post + (1 - beta) * at_last
        weights = softmax(tempered - log_density)
        if _effective_size(weights) >= least:
            break
    log.debug("beta %.2g", beta)
    if known is not None and beta == 1:
        x, tempered = np.r_[x, known[0]], np.r_[tempered, known[1]]
        weights = np.r_[weights, np.zeros(len(known[1]))]
    fit = fit_to(last.region.chain(x, weights, tempered), "log_post")
    return Proposal(fit, 1.0 if beta == 1 else 1 + _STRETCH / d**0.5, last.region)
