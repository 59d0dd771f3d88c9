"""Scoring flows on blocks of the chain that they were not fitted to."""

from dataclasses import dataclass

import numpy as np

from ..density.flow import Flow
from ..numerics.arrays import Array
from ..samples.rows import Rows
from . import settings
from .loss import Cuts, Loss
from .trimming import trimmed


@dataclass(frozen=True, eq=False)
class Candidate:
    flow: Flow
    log_probs: Array
    score: float
    """The mean of the held-out ``log_probs``."""
    log_post_weight: float = 0.0
    """The weight that the chain's ln P had in its fit."""
    misfit: float = np.inf
    """The held-out loss on ln P, if it had any weight: half the variance of small residuals."""
    noise: float = 0.0
    """Of the score, from the draws that measure the flow's mass within declared cuts."""

    @property
    def complexity(self) -> tuple[bool, int]:
        """A small mixture with no autoregressive map counts as simple: its marginals are exact."""
        return not self.flow.is_elementwise or len(self.flow.base) > 4, len(self.flow.params)


class Holdout:
    """One contiguous block in every few, chosen by the seed, against the rest."""

    def __init__(self, rows: Rows, seed: int, most: int, cuts: Cuts | None = None) -> None:
        rng, fold = np.random.default_rng([seed, 1]), settings.FOLDS
        groups = int(
            np.clip(
                rows.effective_size / fold / settings.BLOCK_SAMPLES, 2, settings.MOST_HELD_BLOCKS
            )
        )
        place = (np.cumsum(rows.weights) + rng.random()) % 1 * groups * fold
        block = place.astype(int) % (groups * fold)
        self.held = block % fold == rng.integers(fold, size=groups)[block // fold]
        self.train = rows.take(~self.held).thinned(most)
        self.test = rows.take(self.held).thinned(most)
        self.cuts = cuts
        self._x = np.ascontiguousarray(self.test.x.T)
        self._light = rng.integers(fold, size=len(rows.light)) == 0

    def loss(self, log_post_weight: float) -> Loss:
        """On the training rows."""
        return Loss.of(self.train, log_post_weight, self.cuts, ~self._light)

    def judge(self, flow: Flow, log_post_weight: float = 0.0) -> Candidate:
        final = trimmed(flow, self.train, log_post_weight > 0)
        log_probs = np.nan_to_num(final.log_prob(self._x), nan=-1e300, posinf=-1e300, neginf=-1e300)
        # One point far beyond the fitted rows should count against a flow, but not decide alone.
        floor = self.test.quantiles(log_probs, [0.05])[0] - settings.WORST_ROW
        log_probs = np.maximum(log_probs, floor) - np.log1p(np.maximum(floor - log_probs, 0))
        misfit, noise = np.inf, 0.0
        if log_post_weight:
            loss = Loss.of(self.test, 1.0, None, self._light)
            light = [final.log_prob(loss.x[:, len(log_probs) :])] * (len(loss) > len(log_probs))
            misfit = loss.misfit(np.concatenate([log_probs, *light]))
        if self.cuts is not None and (self.cuts.are_declared or log_post_weight):
            count = settings.CUT_DRAWS[1] // (1 if self.cuts.are_declared else 2)
            kept = max(self.cuts.draws(final, count)[1].mean(), 1e-4)
            noise = float(np.sqrt((1 - kept) / kept / count)) * self.cuts.are_declared
            log_probs -= np.log(kept) * self.cuts.are_declared
            misfit -= np.log(kept) * (not self.cuts.are_declared)
        score = float(self.test.weights @ log_probs)
        return Candidate(flow, log_probs, score, log_post_weight, misfit, noise)

    def residuals(self, candidate: Candidate) -> tuple[Array, Array]:
        """Held-out points, light ones too, and ln P - ln q at each less its constant."""
        loss = Loss.of(self.test, 1.0, None, self._light)
        log_q = trimmed(candidate.flow, self.train, True).log_prob(loss.x)
        return loss.x, np.nan_to_num(loss.target - log_q - loss.constant(log_q))

    def is_right(self, candidate: Candidate) -> bool:
        """Whether ln P shows that no other form could be much better than this rough fit."""
        if self.test.log_post is None:
            return False
        excess, weights = self.test.log_post - candidate.log_probs, self.test.weights
        lost = weights @ (excess - weights @ excess) ** 2 / 2
        noise = len(candidate.flow.params) / self.train.effective_size
        # A small flow is cheap to try again, so what may be noise is not taken to be.
        is_large = len(candidate.flow.params) > settings.MOST_PARAMS
        return bool(lost < settings.RIGHT + (noise if is_large else min(noise, settings.RIGHT)))

    def error(self, one: Candidate, other: Candidate) -> float:
        return self.test.error_of_mean(one.log_probs - other.log_probs)

    def beats(self, one: Candidate, other: Candidate, errors: float = 1.0) -> bool:
        """Whether the held-out samples are more likely under the one."""
        gain = one.score - other.score
        if gain <= settings.NEGLIGIBLE + errors * np.hypot(one.noise, other.noise):
            return False
        if gain > errors * self.error(one, other):
            return True
        # One row far out in a tail makes any gain about one error; then let the others speak.
        differences = one.log_probs - other.log_probs
        capped = np.minimum(differences, self.test.quantiles(differences, [settings.CAPPED_SHARE]))
        return bool(self.test.weights @ capped > (1 + errors) * self.test.error_of_mean(capped))

    def improves(self, new: Candidate, old: Candidate) -> bool:
        """Whether the samples gain; or ln P is followed more closely, and they do not lose."""
        if self.beats(
            new, old, settings.LOSS_ERRORS if new.misfit > old.misfit else settings.GROWTH_ERRORS
        ):
            return True
        if not new.log_post_weight:
            return new.score > old.score + settings.NEGLIGIBLE and self.repays(new.flow, old.flow)
        is_closer = new.misfit < old.misfit * settings.CLOSER - settings.NEGLIGIBLE_MISFIT
        return is_closer and not self.beats(old, new, settings.LOSS_ERRORS)

    def repays(self, new: Flow, old: Flow) -> bool:
        """Akaike's test on the training rows, which are four times as many as those held out."""
        rows, x = self.train, np.ascontiguousarray(self.train.x.T)
        gain = rows.weights @ (new.log_prob(x) - old.log_prob(x))
        return bool(gain * rows.effective_size > len(new.params) - len(old.params) + 2)

    def simplest_good(self, candidates: list[Candidate]) -> Candidate:
        """The simplest candidate that the best does not improve on."""
        best = best_of(candidates)
        good = [each for each in candidates if not self.beats(best, each)]
        return min(good, key=lambda each: (each.complexity, -each.score))


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda each: each.score)
