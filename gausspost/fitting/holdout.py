"""Scoring flows on blocks of the chain that they were not fitted to."""

from dataclasses import dataclass

import numpy as np

from ..density.flow import Flow
from ..numerics.arrays import Array
from ..samples.rows import Rows
from .trimming import trimmed

_NEGLIGIBLE = 1e-3  # nats
# One held-out point far beyond the fitted rows should count against a flow, but not decide alone.
_WORST = 30.0


@dataclass(frozen=True, eq=False)
class Candidate:
    flow: Flow
    log_probs: Array
    score: float
    log_post_weight: float = 0.0
    """The weight that the chain's ln P had in its fit."""

    @property
    def complexity(self) -> tuple[bool, int]:
        return not self.flow.is_elementwise, len(self.flow.params)


class Holdout:
    """Every fourth contiguous block, against the rest."""

    def __init__(self, rows: Rows, seed: int, most: int) -> None:
        count = 4 * int(np.clip(rows.effective_size / 80, 2, 10))
        held = (rows.blocks(count) + seed) % 4 == 2
        self.train, self.test = rows.take(~held).thinned(most), rows.take(held).thinned(most)
        self._x = np.ascontiguousarray(self.test.x.T)

    def judge(self, flow: Flow, log_post_weight: float = 0.0) -> Candidate:
        with np.errstate(all="ignore"):
            log_probs = np.nan_to_num(
                trimmed(flow, self.train).log_prob(self._x),
                nan=-1e300,
                posinf=-1e300,
                neginf=-1e300,
            )
        floor = self.test.quantiles(log_probs, [0.05])[0] - _WORST
        log_probs = np.maximum(log_probs, floor) - np.log1p(np.maximum(floor - log_probs, 0))
        return Candidate(flow, log_probs, float(self.test.weights @ log_probs), log_post_weight)

    def error(self, one: Candidate, other: Candidate) -> float:
        return self.test.error_of_mean(one.log_probs - other.log_probs)

    def mismatch(self, candidate: Candidate) -> float:
        """The variance of the chain's ln P about the candidate's ln q."""
        assert self.test.log_post is not None
        return float(np.cov(self.test.log_post - candidate.log_probs, aweights=self.test.weights))

    def beats(self, one: Candidate, other: Candidate, errors: float = 1.0) -> bool:
        gain = one.score - other.score
        if gain <= _NEGLIGIBLE:
            return False
        if gain > errors * self.error(one, other):
            return True
        # One row far out in a tail makes any gain about one error; then let the others speak.
        differences = one.log_probs - other.log_probs
        capped = np.minimum(differences, self.test.quantiles(differences, [0.95]))
        return bool(self.test.weights @ capped > (1 + errors) * self.test.error_of_mean(capped))

    def simplest_good(self, candidates: list[Candidate]) -> Candidate:
        """The simplest candidate within one standard error of the best."""
        best = best_of(candidates)
        good = [each for each in candidates if not self.beats(best, each)]
        return min(good, key=lambda each: (each.complexity, -each.score))


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda each: each.score)
