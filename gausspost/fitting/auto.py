"""Choosing a flow on held-out blocks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..density.flow import Flow
from ..samples.chain import origin_of
from ..samples.rows import Rows
from . import candidates
from .holdout import Candidate, Holdout, best_of
from .mixtures import mixture_ladder
from .progress import Report
from .refit import refit
from .steps.prefix import FlowPrefix, preprocessed

_SEARCH_ROWS = (3, 8000, 24_000)
_RECOVERABLE = 0.1  # nats that a mixture makes up for a safer order of the autoregressive map
_HOPELESS = 0.5  # nats behind, beyond which splines will not catch up
_WITHIN_REACH = 0.03  # nats that refining a simpler flow may make up


class Choice(NamedTuple):
    flow: Flow
    gain: float
    gain_error: float
    used_log_post: bool


def choose(start: FlowPrefix, seed: int, report: Report) -> Choice:
    """The simplest flow that is statistically as good as the best, refitted on every block."""
    holdout = Holdout(start.rows, seed, start.rows.budget(*_SEARCH_ROWS))
    search = _Search(holdout, FlowPrefix.of(holdout.train, start.maps), report)
    if search.survey():
        search.deepen()
        if start.truncated.any():
            search.try_unboxing(FlowPrefix.of(holdout.train, preprocessed(start.rows, None).maps))
    chosen = search.sharpen() if _log_post_may_help(holdout, search.best) else search.chosen
    report("all rows")
    gaussian = holdout.judge(_one_gaussian(holdout.train))
    return Choice(
        refit(chosen, chosen.flow is search.plain.flow, start),
        chosen.score - gaussian.score,
        holdout.error(chosen, gaussian),
        chosen.log_post_weight > 0,
    )


class _Search:
    """The candidates found so far, and the stages that add to them."""

    def __init__(self, holdout: Holdout, prefix: FlowPrefix, report: Report) -> None:
        self.holdout, self.prefix, self.report = holdout, prefix, report
        self.plain = candidates.over_gaussian(holdout, prefix)
        self.found = [self.plain]

    @property
    def best(self) -> Candidate:
        return best_of(self.found)

    @property
    def chosen(self) -> Candidate:
        return self.holdout.simplest_good(self.found)

    @property
    def unmixed(self) -> list[Candidate]:
        return [each for each in self.found if len(each.flow.base) == 1]

    def _attempt(self, step: str, *tasks: Callable[[], list[Candidate]]) -> None:
        self.report(step)
        self.found += [each for task in tasks for each in task()]

    def survey(self) -> bool:
        """Try each kind of departure from a Gaussian once, and say whether any is there."""
        holdout, prefix = self.holdout, self.prefix
        needy = candidates.needs_curves(prefix)
        self._attempt(
            "bends and curves",
            *[partial(candidates.curves_first, holdout, prefix, self.plain, needy)]
            * int(needy.any()),
            partial(candidates.turn_first, holdout, prefix),
            partial(candidates.autoregressive_first, holdout, prefix),
            partial(mixture_ladder, holdout, self.plain, 2),
        )
        self.pair = self.found[-1]
        return any(holdout.beats(each, self.plain) for each in self.found)

    def deepen(self) -> None:
        """Refine the best maps, then grow mixtures under them and under no maps at all."""
        holdout, best = self.holdout, best_of(self.unmixed)
        if self.pair.score < best.score:
            simple = best_of([each for each in self.unmixed if each.flow.is_elementwise] or [best])
            starts = dict.fromkeys([best] + [simple] * (best.score - simple.score < _WITHIN_REACH))
            self.report("refining")
            self.found += [each for start in starts for each in candidates.polish(holdout, start)]
            if safer := candidates.truncated_first(holdout, best):
                self._prefer(safer)
        shaped = holdout.simplest_good(self.unmixed)
        seeds = [shaped] * (shaped is not self.plain)
        seeds += [self.pair] * holdout.beats(self.pair, self.plain)
        ladder = partial(mixture_ladder, holdout, to_beat=self.best.score)
        self._attempt("mixtures", *(partial(ladder, seed) for seed in seeds))
        if len(self.chosen.flow.base) > 1:
            self.found.append(candidates.refined(holdout, self.chosen))

    def _prefer(self, others: list[Candidate]) -> None:
        """Let these replace the orders found so far, unless they are clearly worse."""
        if best_of(others).score > best_of(self.unmixed).score - _RECOVERABLE:
            kept = (self.plain, self.pair)
            self.found = [c for c in self.found if c.flow.is_elementwise or c in kept] + others

    def try_unboxing(self, prefix: FlowPrefix) -> None:
        """The probit map spoils a finite density on a bound, so it must win by a wide margin.

        It does where the density diverges there.
        """
        trial = candidates.unboxed(self.holdout, prefix, self.best.score - _HOPELESS)
        if trial.score > self.best.score + _WITHIN_REACH and self.holdout.beats(
            trial, self.best, 2
        ):
            self.found = [trial]
            self._attempt("mixtures", partial(mixture_ladder, self.holdout, trial))

    def sharpen(self) -> Candidate:
        """The choice, once the leading candidates have had the chain's ln P."""
        chosen = self.chosen
        if len(chosen.flow.base) > 1:
            richest = other = best_of(self.unmixed)
        else:
            richest, other = chosen, self.best if len(self.best.flow.base) > 1 else chosen
        starts, self.found = dict.fromkeys([chosen, other]), []
        tasks = (partial(candidates.sharpen, self.holdout, s, s is richest) for s in starts)
        self._attempt("ln P", *tasks)
        return self.chosen


def _log_post_may_help(holdout: Holdout, best: Candidate) -> bool:
    """Whether ln P may be the density of these columns: none is missing, and it follows ln q."""
    test = holdout.test
    sampled = origin_of(test.chain).sampled
    if test.log_post is None or (sampled is not None and set(sampled) != set(test.chain.names)):
        return False
    return holdout.mismatch(best) < 0.5 * float(np.cov(best.log_probs, aweights=test.weights))


def _one_gaussian(rows: Rows) -> Flow:
    """The yardstick: a Gaussian that knows nothing of bounds."""
    prefix = FlowPrefix.of(rows)
    unbounded = FlowPrefix(rows, (), prefix.y, np.tile([-np.inf, np.inf], (len(prefix.y), 1)))
    return unbounded.standardised().closed()
