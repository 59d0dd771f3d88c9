"""Choosing a stack on held-out blocks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..rows import Rows
from ..stack import Stack
from . import candidates
from .draft import Draft, opening
from .holdout import Candidate, Holdout, best_of
from .mixtures import mixture_ladder
from .progress import Report
from .refit import refit
from .workers import side_by_side

_SEARCH_ROWS = (3, 8000, 24_000)
_RECOVERABLE = 0.1  # nats that a mixture makes up for a safer order of the bend
_HOPELESS = 0.5  # nats behind, beyond which splines will not catch up
_WITHIN_REACH = 0.03  # nats that refining a simpler stack may make up


class Choice(NamedTuple):
    stack: Stack
    gain: float
    gain_error: float
    used_log_post: bool


def choose(start: Draft, seed: int, report: Report) -> Choice:
    """The simplest stack that is statistically as good as the best, refitted on every block."""
    holdout = Holdout(start.rows, seed, start.rows.budget(*_SEARCH_ROWS))
    search = _Search(holdout, Draft.of(holdout.train, start.maps), report)
    if search.survey():
        search.deepen()
        if start.walled.any():
            search.try_unboxing(Draft.of(holdout.train, opening(start.rows, None).maps))
    chosen = search.sharpen() if _log_post_may_help(holdout, search.best) else search.chosen
    report("all rows")
    gaussian = holdout.judge(_one_gaussian(holdout.train))
    return Choice(
        refit(chosen, chosen.stack is search.plain.stack, start),
        chosen.score - gaussian.score,
        holdout.error(chosen, gaussian),
        chosen.sharpness > 0,
    )


class _Search:
    """The candidates found so far, and the stages that add to them."""

    def __init__(self, holdout: Holdout, draft: Draft, report: Report) -> None:
        self.holdout, self.draft, self.report = holdout, draft, report
        self.plain = candidates.over_gaussian(holdout, draft)
        self.found = [self.plain]

    @property
    def best(self) -> Candidate:
        return best_of(self.found)

    @property
    def chosen(self) -> Candidate:
        return self.holdout.simplest_good(self.found)

    @property
    def unmixed(self) -> list[Candidate]:
        return [each for each in self.found if len(each.stack.base) == 1]

    def _attempt(self, step: str, *tasks: Callable[[], list[Candidate]]) -> None:
        self.report(step)
        self.found += [each for result in side_by_side(tasks) for each in result]

    def survey(self) -> bool:
        """Try each kind of departure from a Gaussian once, and say whether any is there."""
        holdout, draft = self.holdout, self.draft
        needy = candidates.needs_curves(draft)
        self._attempt(
            "bends and curves",
            *[partial(candidates.curves_first, holdout, draft, self.plain, needy)]
            * int(needy.any()),
            partial(candidates.turn_first, holdout, draft),
            partial(candidates.bend_first, holdout, draft),
            partial(mixture_ladder, holdout, self.plain, 2),
        )
        self.pair = self.found[-1]
        return any(holdout.beats(each, self.plain) for each in self.found)

    def deepen(self) -> None:
        """Refine the best maps, then grow mixtures under them and under no maps at all."""
        holdout, best = self.holdout, best_of(self.unmixed)
        if self.pair.score < best.score:
            simple = best_of([each for each in self.unmixed if each.stack.is_elementwise] or [best])
            starts = dict.fromkeys([best] + [simple] * (best.score - simple.score < _WITHIN_REACH))
            self.report("refining")
            *polished, safer = side_by_side(
                [partial(candidates.polish, holdout, start) for start in starts]
                + [partial(candidates.walls_first, holdout, best)]
            )
            self.found += [each for result in polished for each in result]
            if safer:
                self._prefer(safer)
        shaped = holdout.simplest_good(self.unmixed)
        seeds = [shaped] * (shaped is not self.plain)
        seeds += [self.pair] * holdout.beats(self.pair, self.plain)
        ladder = partial(mixture_ladder, holdout, to_beat=self.best.score)
        self._attempt("mixtures", *(partial(ladder, seed) for seed in seeds))
        if len(self.chosen.stack.base) > 1:
            self.found.append(candidates.refined(holdout, self.chosen))

    def _prefer(self, others: list[Candidate]) -> None:
        """Let these replace the bends found so far, unless they are clearly worse."""
        if best_of(others).score > best_of(self.unmixed).score - _RECOVERABLE:
            kept = (self.plain, self.pair)
            self.found = [c for c in self.found if c.stack.is_elementwise or c in kept] + others

    def try_unboxing(self, draft: Draft) -> None:
        """The probit map spoils a finite density on a wall, so it must win by a wide margin.

        It does where the density diverges there.
        """
        trial = candidates.unboxed(self.holdout, draft, self.best.score - _HOPELESS)
        if trial.score > self.best.score + _WITHIN_REACH and self.holdout.beats(
            trial, self.best, 2
        ):
            self.found = [trial]
            self._attempt("mixtures", partial(mixture_ladder, self.holdout, trial))

    def sharpen(self) -> Candidate:
        """The choice, once the leading candidates have had the chain's ln P."""
        chosen = self.chosen
        if len(chosen.stack.base) > 1:
            richest = other = best_of(self.unmixed)
        else:
            richest, other = chosen, self.best if len(self.best.stack.base) > 1 else chosen
        starts, self.found = dict.fromkeys([chosen, other]), []
        tasks = (partial(candidates.sharpen, self.holdout, s, s is richest) for s in starts)
        self._attempt("ln P", *tasks)
        return self.chosen


def _log_post_may_help(holdout: Holdout, best: Candidate) -> bool:
    """Whether ln P may be the density of these columns: none is missing, and it follows ln q."""
    test = holdout.test
    sampled = test.chain._origin.sampled
    if test.log_post is None or (sampled is not None and set(sampled) != set(test.chain.names)):
        return False
    return holdout.mismatch(best) < 0.5 * float(np.cov(best.log_probs, aweights=test.weights))


def _one_gaussian(rows: Rows) -> Stack:
    """The yardstick: a Gaussian that knows nothing of bounds."""
    draft = Draft.of(rows)
    unbounded = Draft(rows, (), draft.y, np.tile([-np.inf, np.inf], (len(draft.y), 1)))
    return unbounded.standardised().closed()
