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
    """The loss on ln P expected of new rows, if it had any weight: half a residual squared."""
    noise: float = 0.0
    """The score's error from the draws that measure the flow's mass within any cuts."""
    tied: int = 0
    """How many of the flow's numbers were not fitted freely, since components share them."""
    log_mass: float = 0.0
    """ln of the flow's mass within any cuts."""

    @property
    def size(self) -> int:
        """How many numbers were fitted."""
        return len(self.flow.params) - self.tied

    @property
    def scatter(self) -> float:
        """The typical size of a residual of ln P."""
        return _scatter(self.misfit)

    @property
    def complexity(self) -> tuple[bool, int]:
        """A small mixture with no autoregressive map counts as simple: its marginals are exact."""
        return not self.flow.is_elementwise or len(self.flow.base) > 4, len(self.flow.params)


def _scatter(misfit: float) -> float:
    """The size of a residual of ln P whose robust loss is ``misfit``."""
    return float(np.sqrt(misfit * (2 + misfit / settings.ROBUST_RESIDUAL**2)))


class Holdout:
    """Splits a chain into blocks, holds out one in every few, and scores flows on those."""

    def __init__(
        self,
        rows: Rows,
        seed: int,
        most: int,
        cuts: Cuts | None = None,
        believes_log_post: bool = False,
    ) -> None:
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
        self.cuts, self.believes_log_post = cuts, believes_log_post
        self._x = np.ascontiguousarray(self.test.x.T)
        self._light = rng.integers(fold, size=len(rows.light)) == 0

    def loss(self, log_post_weight: float) -> Loss:
        """The loss on the training rows."""
        return Loss.of(self.train, log_post_weight, self.cuts, ~self._light)

    def judge(self, flow: Flow, log_post_weight: float = 0.0) -> Candidate:
        final = trimmed(flow, self.train, log_post_weight > 0)
        log_probs = np.nan_to_num(final.log_prob(self._x), nan=-1e300, posinf=-1e300, neginf=-1e300)
        # One point far beyond the fitted rows should count against a flow, but not decide alone.
        floor = self.test.quantiles(log_probs, [0.05])[0] - settings.WORST_ROW
        log_probs = np.maximum(log_probs, floor) - np.log1p(np.maximum(floor - log_probs, 0))
        misfit, noise, kept = np.inf, 0.0, 1.0
        if log_post_weight:
            misfit = self._misfit(final, log_probs)
        if self.cuts is not None:
            # The draws are quasi-random, so their error is found from equal parts of them.
            parts = self.cuts.draws(final, settings.CUT_DRAWS[1])[1].reshape(8, -1).mean(axis=1)
            kept = max(parts.mean(), 1e-4)
            noise = float(parts.std() / np.sqrt(len(parts) - 1) / kept)
        log_mass = float(np.log(kept))
        score = float(self.test.weights @ log_probs) - log_mass
        return Candidate(
            flow, log_probs - log_mass, score, log_post_weight, misfit, noise, log_mass=log_mass
        )

    def _held_misfit(self, flow: Flow, log_probs: Array) -> float:
        loss = Loss.of(self.test, 1.0, None, self._light)
        light = [flow.log_prob(loss.x[:, len(log_probs) :])] * (len(loss) > len(log_probs))
        return loss.misfit(np.concatenate([log_probs, *light]))

    def _misfit(self, flow: Flow, log_probs: Array) -> float:
        """The loss on ln P that new rows would have, as the mean of two estimates.

        One is from the held-out rows, and a few rows in a tail make it noisy. The other is from
        the training rows, with Akaike's correction for overfitting.
        """
        held, loss, count = self._held_misfit(flow, log_probs), self.loss(1.0), len(flow.params)
        if len(loss) < 4 * count:
            return held
        optimism = (len(loss) + count) / (len(loss) - count)
        return (held + optimism * loss.misfit(flow.log_prob(loss.x))) / 2

    def weight_for(self, candidate: Candidate) -> float:
        """The weight of ln P that makes a fit least noisy, given how it scatters about this one.

        It falls smoothly with that scatter, so noise in ln P never does worse than no ln P.
        """
        misfit = candidate.misfit
        if not candidate.log_post_weight:
            misfit = self._held_misfit(candidate.flow, candidate.log_probs)
        weight = settings.WEIGHT_TIMES_SCATTER / max(_scatter(misfit), 1e-6)
        # Correlated rows tell more through their ln P than as samples.
        weight *= min(np.sqrt(self.train.kish / self.train.effective_size), 2)
        least = settings.FIRST_LOG_POST_WEIGHT * self.believes_log_post
        return float(np.clip(weight, least, settings.MOST_LOG_POST_WEIGHT))

    def weight_after(self, candidate: Candidate) -> float:
        """The weight of ln P for a candidate's next refit. It stays zero if it was zero."""
        return candidate.log_post_weight and self.weight_for(candidate)

    def most_components(self, has_log_post: bool = False, varying: int | None = None) -> int:
        """The most components that the samples can constrain and that a small file can hold."""
        rows, d = self.train, self.train.x.shape[1]
        stored, free = ((k + 1) * (k + 2) // 2 for k in (d, varying or d))
        size = len(rows) / settings.ROWS_PER_NUMBER if has_log_post else rows.effective_size
        most = min(settings.MOST_COMPONENTS, settings.MOST_NUMBERS // stored, int(size / free))
        # Well-separated modes show in even a short or wide chain.
        return most if has_log_post else max(most, 2)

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
        """Whether ``one`` has the higher held-out score, by so many standard errors."""
        gain = one.score - other.score
        if gain <= settings.NEGLIGIBLE + errors * np.hypot(one.noise, other.noise):
            return False
        return gain > errors * self.error(one, other)

    def improves(self, new: Candidate, old: Candidate) -> bool:
        """The one test by which a larger candidate is accepted.

        With ln P, it must follow that more closely and not lose on the samples, or else gain on
        them. Without, its gain on the samples must be real and pay for its numbers.
        """
        if new.log_post_weight:
            is_closer = new.misfit < old.misfit * settings.CLOSER - settings.NEGLIGIBLE_MISFIT
            if self.believes_log_post:
                return is_closer
            if is_closer:
                return not self.beats(old, new, settings.LOSS_ERRORS)
            return self.beats(new, old, settings.CLEAR_ERRORS if new.misfit > old.misfit else 1.0)
        if new.score - old.score < max(self.price(new, old), settings.NEGLIGIBLE):
            return False
        return self.beats(new, old) or self.repays(new, old)

    def price(self, new: Candidate, old: Candidate) -> float:
        """The least gain that is worth the larger flow."""
        return settings.PRICE * max(new.size - old.size, 1) / self.train.effective_size

    def repays(self, new: Candidate, old: Candidate, least: float = -np.inf) -> bool:
        """Whether it wins by Akaike's criterion on the training rows, and by ``least`` nats."""
        rows, x = self.train, np.ascontiguousarray(self.train.x.T)
        gain = rows.weights @ (new.flow.log_prob(x) - old.flow.log_prob(x))
        gain -= new.log_mass - old.log_mass
        cost = new.size - old.size + 2.0
        if old.flow.is_elementwise and not new.flow.is_elementwise:
            # A bend's constant shifts and scales only repeat the base's, and so are free.
            cost = min(cost, cost - 2 * len(x) + settings.CLEAR_BEND)
        return bool(gain * rows.effective_size > max(cost, least))

    def _lacks_a_bend(self, one: Candidate, candidates: list[Candidate]) -> bool:
        """A weak bend is lost in the noise of the held-out rows alone, and would bias a peak."""
        bent = (each for each in candidates if not each.flow.is_elementwise)
        return one.flow.is_elementwise and any(
            self.repays(each, one, settings.CLEAR_BEND) for each in bent
        )

    def simplest_good(self, candidates: list[Candidate]) -> Candidate:
        """The simplest candidate whose score is not clearly below the best."""
        best = best_of(candidates)
        good = [each for each in candidates if not self.beats(best, each)]
        good = [each for each in good if not self._lacks_a_bend(each, good)]
        return min(good, key=lambda each: (each.complexity, -each.score))


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda each: each.score)
