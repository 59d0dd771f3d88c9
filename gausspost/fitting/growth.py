"""Giving a flow more terms and more components, for as long as held-out rows gain."""

import logging
from dataclasses import replace

import numpy as np

from ..density.flow import Flow
from . import settings
from .describe import describe
from .holdout import Candidate, Holdout, best_of
from .loss import Loss
from .mixtures import most_components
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


def polished(holdout: Holdout, flow: Flow, log_post_weight: float) -> Candidate:
    rounds = settings.LOG_POST_ROUNDS if log_post_weight else settings.SEARCH_ROUNDS
    flow = refine(flow, holdout.loss(log_post_weight), rounds=rounds).flow
    return holdout.judge(flow, log_post_weight)


def with_terms(holdout: Holdout, best: Candidate) -> Candidate:
    """The best of ever richer maps, under the loss that ``best`` was fitted with."""
    weight = best.log_post_weight
    loss = holdout.loss(weight)
    for _ in range(settings.TERM_ROUNDS):
        if best.misfit < settings.EXACT:
            break
        if (flow := with_more_terms(best.flow, loss, holdout.train)) is None:
            break
        if not holdout.improves(trial := noted("terms", polished(holdout, flow, weight)), best):
            break
        best = trial
    return best


def with_components(holdout: Holdout, best: Candidate) -> Candidate:
    """The best of ever larger mixtures, each refined along with its maps."""
    last, weight = best, best.log_post_weight
    loss, factor = holdout.loss(weight), 4 if weight and len(best.flow.base) == 1 else 2
    while (flow := _split(holdout, last, loss, factor)) is not None:
        trial = noted("components", polished(holdout, flow, weight))
        price = settings.PRICE * (len(trial.flow.params) - len(best.flow.params)) / loss.size
        gain, factor = trial.score - best.score, 2
        # Once a mixture has proved itself, its size is a matter of degree.
        is_proven = len(best.flow.base) > 1 and not weight
        if (weight or gain > price) and (is_proven or holdout.improves(trial, best)):
            best = last = trial
            if not weight and gain < settings.GAIN_TO_DOUBLE * price:
                break
            factor = 4 if not weight and gain > settings.GAIN_TO_QUADRUPLE * price else 2
        elif last is best and best.misfit < np.inf and trial.misfit > settings.STILL_POOR:
            last = trial  # one round's splits may just have been the wrong ones
        else:
            break
    return best


def _split(holdout: Holdout, best: Candidate, loss: Loss, factor: int) -> Flow | None:
    """The flow over more components and with any terms that those call for, if it may gain."""
    flow = best.flow
    count = min(factor * len(flow.base), most_components(holdout.train, best.log_post_weight > 0))
    is_small = factor * len(flow.params) < settings.COSTLY_PARAMS
    if count <= len(flow.base) or best.misfit < (
        settings.EXACT if is_small else settings.CLOSE_ENOUGH
    ):
        return None
    expectation = FlowPrefix.of(holdout.train, flow.maps).expectation
    base = expectation.grow(flow.base, count, settings.SPLIT_ITERATIONS)
    if len(base) <= len(flow.base):
        return None
    if len(flow.base) > 1:
        flow = with_more_terms(flow, loss, holdout.train) or flow
    flow = replace(flow, base=base)
    # The joint refinement is most of the cost, so a first split must show some promise without it.
    # EM shows too little of that between bounds, and nothing of what ln P will add.
    is_blind = bool(best.log_post_weight or len(base.truncated))
    is_first = len(best.flow.base) == 1 and (not is_blind or _is_costly(holdout, flow))
    if not is_first or holdout.beats(holdout.judge(flow), best, settings.RUNG_ERRORS):
        return flow
    return flow if holdout.repays(flow, best.flow) else None


def _is_costly(holdout: Holdout, flow: Flow) -> bool:
    """The samples cannot speak for light rows, so with those any flow is worth a try."""
    return len(flow.params) > settings.COSTLY_PARAMS and not len(holdout.train.light)


def at_best(holdout: Holdout, start: Candidate) -> Candidate:
    """Refined on the samples, unless that loses."""
    return best_of([start, noted("refined", polished(holdout, start.flow, 0.0))])
