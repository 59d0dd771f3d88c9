"""Giving a flow more terms and more components, for as long as it improves."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..density.flow import Flow
from . import settings
from .describe import describe
from .holdout import Candidate, Holdout, best_of
from .refine import refine
from .steps.prefix import FlowPrefix
from .steps.term_selection import with_more_terms

log = logging.getLogger(__name__)


def noted(what: str, candidate: Candidate) -> Candidate:
    if log.isEnabledFor(logging.DEBUG):
        flow = candidate.flow
        scores = f"held-out ln q {candidate.score:.4f}, misfit of ln P {candidate.misfit:.2g}"
        log.debug("%s: %s (%d numbers); %s", what, describe(flow), len(flow.params), scores)
    return candidate


def grow(
    holdout: Holdout, best: Candidate, larger: Callable[[Candidate], Candidate | None]
) -> Candidate:
    """Take ever ``larger`` candidates while each improves on the last. All growth is this loop."""
    while (trial := larger(best)) is not None and holdout.improves(trial, best):
        best = trial
    return best


def polished(holdout: Holdout, flow: Flow, log_post_weight: float) -> Candidate:
    """Refit all the flow's numbers to the training rows, and score it."""
    rounds = settings.LOG_POST_ROUNDS if log_post_weight else settings.SEARCH_ROUNDS
    flow = refine(flow, holdout.loss(log_post_weight), rounds=rounds).flow
    return holdout.judge(flow, log_post_weight)


def at_best(holdout: Holdout, start: Candidate) -> Candidate:
    """Refit to the samples alone. Return whichever scores better, the start or the refit."""
    return best_of([start, noted("refined", polished(holdout, start.flow, 0.0))])


def with_terms(holdout: Holdout, best: Candidate) -> Candidate:
    """Add polynomial terms and curves to the maps, for as long as the fit improves."""
    rounds = iter(range(settings.TERM_ROUNDS))

    def richer(last: Candidate) -> Candidate | None:
        if next(rounds, None) is None or last.misfit < settings.EXACT:
            return None
        weight = holdout.weight_after(last)
        flow = with_more_terms(last.flow, holdout.loss(weight), holdout.train)
        return None if flow is None else noted("terms", polished(holdout, flow, weight))

    return grow(holdout, best, richer)


def with_components(holdout: Holdout, best: Candidate) -> Candidate:
    """Split the base into more components, for as long as the fit improves."""
    return grow(holdout, best, partial(_split, holdout, []))


def _split(holdout: Holdout, earlier: list[Candidate], last: Candidate) -> Candidate | None:
    """The next larger mixture, refitted with its maps; or None if it is unlikely to gain.

    ``earlier`` collects the candidates so far, whose gains decide how far to go.
    """
    flow, weight = last.flow, holdout.weight_after(last)
    factor = 4 if weight and len(flow.base) == 1 else 2
    if earlier and not weight:  # the next round costs more than the last, and gains less
        gain = (last.score - earlier[-1].score) / holdout.price(last, earlier[-1])
        if gain < settings.GAIN_TO_DOUBLE:
            return None
        factor = 4 if gain > settings.GAIN_TO_QUADRUPLE else 2
    earlier.append(last)
    count = min(factor * len(flow.base), holdout.most_components(weight > 0))
    is_small = factor * len(flow.params) < settings.COSTLY_PARAMS
    close_enough = settings.EXACT if is_small else settings.CLOSE_ENOUGH
    if count <= len(flow.base) or last.misfit < close_enough:
        return None
    expectation = FlowPrefix.of(holdout.train, flow.maps).expectation
    base = expectation.grow(flow.base, count, settings.SPLIT_ITERATIONS)
    if len(base) <= len(flow.base):
        return None
    if len(flow.base) > 1:
        flow = with_more_terms(flow, holdout.loss(weight), holdout.train) or flow
    flow = replace(flow, base=base)
    # The joint refit is most of the cost, so a first split must show some promise without it.
    # EM shows too little of that between bounds, and nothing of what ln P will add.
    is_costly = len(flow.params) > settings.COSTLY_PARAMS and not len(holdout.train.light)
    if len(last.flow.base) == 1 and (is_costly or not (weight or len(base.truncated))):
        rough = holdout.judge(flow)
        if not (holdout.beats(rough, last, settings.PROMISE_ERRORS) or holdout.repays(rough, last)):
            return None
    return noted("components", polished(holdout, flow, weight))
