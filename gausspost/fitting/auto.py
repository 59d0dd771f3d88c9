"""The default fit.

It tries each opening on held-out blocks, grows the best, lets ln P sharpen and grow it further
where the chain has it, and refits the result on every block.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..density.flow import Flow
from ..density.maps import ArcsinhBoxCox
from ..numerics.arrays import Array, Mask
from ..samples.rows import Rows
from . import openings, settings
from .describe import describe
from .growth import at_best, noted, polished, with_components, with_terms
from .holdout import Candidate, Holdout, best_of
from .loss import Cuts, Loss
from .mixtures import missed_in_pairs, mixture_ladder, structured
from .progress import Report
from .refine import refine
from .spill import Spill, hidden_cuts
from .steps.autoregressive import with_correlations
from .steps.curves import family_where, rough_curves
from .steps.normality import curve_scores, heavy_tailed, skewed
from .steps.prefix import FlowPrefix
from .trimming import trimmed, with_heavy_tails, with_parent, with_wider_ranges

log = logging.getLogger(__name__)


class Choice(NamedTuple):
    flow: Flow
    rows: Rows
    loss: Loss
    """What it was fitted with in the end, on those rows."""
    residuals: tuple[Array, Array] | None
    """If that had ln P: held-out points, and its misfit at each before the last refit."""
    gain: float
    gain_error: float


def choose(start: FlowPrefix, seed: int, report: Report, declared: Cuts | None = None) -> Choice:
    holdout = Holdout(start.rows, seed, start.rows.budget(*settings.SEARCH_ROWS), declared)
    plain = openings.over_gaussian(holdout, FlowPrefix.of(holdout.train, start.maps))
    chosen, varying = _search(holdout, start, plain, report)
    log.info("chose %s", describe(noted("chosen", chosen).flow))
    report("all rows")
    rows = start.rows.thinned(start.rows.budget(*settings.FINAL_ROWS))
    loss = Loss.of(rows, chosen.log_post_weight, holdout.cuts)
    if chosen is plain and not declared:
        flow = _with_clear_curves(start.thinned(len(rows)), with_correlations(start).closed())
    elif varying is not None and not declared:
        flow = _reestimated(chosen.flow, rows, varying)
    else:
        flow = refine(
            chosen.flow,
            loss,
            rounds=settings.FINAL_ROUNDS[: None if chosen.log_post_weight else -1],
        ).flow
    flow = trimmed(flow, start.rows, chosen.log_post_weight > 0)
    if len(flow.base) >= settings.PARENT_FROM and not chosen.log_post_weight:
        flow = with_parent(flow, rows)
    if not flow.is_gaussian:
        is_exact = chosen.misfit < settings.EXACT
        sigmas = settings.EXACT_TAIL_SIGMAS if is_exact else settings.TAIL_SIGMAS
        flow = with_heavy_tails(flow, start.rows, sigmas)
    gaussian = holdout.judge(_one_gaussian(holdout.train))
    gain, error = chosen.score - gaussian.score, holdout.error(chosen, gaussian)
    residuals = holdout.residuals(chosen) if chosen.log_post_weight else None
    return Choice(flow, rows, loss, residuals, gain, error)


def _search(
    holdout: Holdout, start: FlowPrefix, plain: Candidate, report: Report
) -> tuple[Candidate, Mask | None]:
    """The choice; and, if it is a mixture fitted by EM, the coordinates that it varies in."""
    report("openings")
    rows, declared, sharp = start.rows, holdout.cuts, None
    shaped = openings.best_opening(holdout, start, plain)
    # Separate modes may take several components before they show any promise.
    is_poor = not holdout.is_right(shaped) and (
        missed_in_pairs(shaped.flow, holdout.train) > settings.POOR_PAIRS
    )
    if rows.log_post is not None:
        report("ln P")
        first = _with_mixtures(holdout, plain, shaped, rows, is_poor)[0]
        # Components can be added later, and maps cannot be put under them.
        is_capped = len(first.flow.base) == settings.MOST_COMPONENTS
        if not holdout.beats(first, shaped, settings.LOSS_ERRORS):
            first = shaped
        elif is_capped and not shaped.flow.is_elementwise:
            first = best_of([first, with_components(holdout, at_best(holdout, shaped))])
        if _follows_log_post(holdout, first):
            sharp = _with_log_post(holdout, first.flow, rows)
            spill = Spill(sharp.flow, rows, declared)
            if not spill.is_clear and not holdout.beats(first, sharp, settings.LOSS_ERRORS):
                return sharp, None
        log.info("ln P does not follow the samples, so it must prove itself against them")
    report("growing")
    if shaped is not plain:
        shaped = with_components(holdout, with_terms(holdout, at_best(holdout, shaped)))
    blind, varying = _with_mixtures(holdout, plain, shaped, rows, is_poor)
    if not _is_clear(holdout, blind, plain):
        blind, varying = plain, None
    chosen = blind if sharp is None else _within_samples(holdout, sharp, blind, spill)
    return chosen, varying if chosen is blind else None


def _is_clear(holdout: Holdout, one: Candidate, plain: Candidate) -> bool:
    """Of many candidates, one may beat a Gaussian on held-out rows by chance."""
    is_clear = one is plain or holdout.beats(one, plain, settings.CLEAR_ERRORS)
    return is_clear or holdout.repays(one.flow, plain.flow)


def _with_mixtures(
    holdout: Holdout,
    plain: Candidate,
    shaped: Candidate,
    rows: Rows,
    is_poor: bool,
) -> tuple[Candidate, Mask | None]:
    """The choice, once mixtures with no maps to hide their modes have had their turn.

    If it is one of those, also the coordinates in which its components differ.
    """
    if holdout.is_right(shaped):
        return shaped, None
    prefix = FlowPrefix.of(holdout.train, plain.flow.maps)
    every = np.ones(len(prefix.y), dtype=bool)
    some = structured(prefix) if is_poor else every
    found: dict[Candidate, Mask | None] = {plain: None, shaped: None}
    start = plain
    for varying in [some] * bool(0 < some.sum() < len(some)) + [every]:
        to_beat = -np.inf if is_poor else best_of([*found]).score
        ladder = mixture_ladder(holdout, start, varying, to_beat)
        found |= {noted("mixture", each): varying for each in ladder}
        start = best_of([plain, *ladder])
    chosen = holdout.simplest_good([*found])
    # Within a component, truncated coordinates cannot be correlated.
    if is_poor and (some & prefix.truncated).sum() > 1:
        bare = holdout.judge(openings.with_open_bounds(holdout, rows).closed())
        trial = noted("opened", best_of([bare, *mixture_ladder(holdout, bare, some)]))
        if openings.wins_widely(holdout, trial, chosen):
            return trial, some
    return chosen, found[chosen]


def _follows_log_post(holdout: Holdout, best: Candidate) -> bool:
    """Whether ln P may be the density of these columns."""
    assert holdout.test.log_post is not None
    both = np.array([holdout.test.log_post - best.log_probs, best.log_probs])
    residual, whole = np.diag(np.cov(both, aweights=holdout.test.weights))
    return bool(residual < settings.FOLLOWS * whole)


def _with_log_post(holdout: Holdout, flow: Flow, rows: Rows) -> Candidate:
    """Fitted to ln P, and held back from any cuts that it then spills past."""
    weight = settings.LOG_POST_WEIGHT
    sharp = with_terms(holdout, noted("ln P", polished(holdout, flow, weight)))
    is_few = rows.x.shape[1] <= settings.CUT_DIMENSIONS
    if holdout.cuts is None and is_few and (cuts := hidden_cuts(sharp.flow, rows)):
        holdout.cuts = cuts
        held = noted("hidden cuts", polished(holdout, sharp.flow, weight))
        if holdout.beats(held, sharp):
            sharp = with_terms(holdout, held)
        else:  # bending round the cut has cost more than the spill did
            holdout.cuts = None
    if exact := _if_exact(holdout, sharp):
        return exact
    sharp = with_components(holdout, sharp)
    return _if_exact(holdout, sharp) or sharp


def _if_exact(holdout: Holdout, sharp: Candidate) -> Candidate | None:
    """With the posterior's own form, the samples add nothing to ln P but their noise."""
    if holdout.cuts is not None:
        return None
    loss = holdout.loss(sharp.log_post_weight)
    noise = len(sharp.flow.params) / loss.size / (1 + sharp.log_post_weight) ** 2
    if loss.misfit(sharp.flow.log_prob(loss.x)) > settings.EXACT / 2 + noise:
        return None
    flow = with_wider_ranges(sharp.flow)
    trial = noted("exact", polished(holdout, flow, settings.EXACT_LOG_POST_WEIGHT))
    return trial if trial.misfit < sharp.misfit else None


def _within_samples(
    holdout: Holdout, sharp: Candidate, blind: Candidate, spill: Spill
) -> Candidate:
    """The fit that leans hardest on ln P and is no worse than the one that ignores it."""
    allowed = spill.of(blind.flow) + settings.SPILL_ALLOWED

    def is_no_worse(trial: Candidate) -> bool:
        return spill.of(trial.flow) < allowed and not holdout.beats(blind, trial)

    if is_no_worse(sharp):
        return sharp
    trial = noted("ln P", polished(holdout, blind.flow, settings.LIGHT_LOG_POST_WEIGHT))
    return trial if is_no_worse(trial) else blind


def _reestimated(flow: Flow, rows: Rows, varying: Mask) -> Flow:
    whole = FlowPrefix.of(rows, flow.maps).expectation
    within, base = whole.within(varying), whole.restricted(flow.base, varying)
    return replace(flow, base=whole.extended(within.improve(base, settings.EM_ITERATIONS), varying))


def _with_clear_curves(start: FlowPrefix, gaussian: Flow) -> Flow:
    """A skew or a heavy tail can be plain to see in the whole chain, and lost in a part of it."""
    rows, loss = start.rows, Loss.of(start.rows)
    if start.truncated.sum() > 1:
        gaussian = refine(gaussian, loss).flow
    needy = skewed(start, scores := curve_scores(start)) | heavy_tailed(start)
    by_chance = (2 * np.log(len(needy)) + settings.CLEAR_CURVE) * needy.sum()
    # Faint in each coordinate, it can still be clear in all, and a product pulls on the tails.
    if scores.sum() > (together := chdtri(2 * len(scores), settings.CURVE_FALSE_ALARMS)):
        needy, by_chance = needy | (scores > 2), min(by_chance or np.inf, together)
    if not needy.any():
        return gaussian
    prefix = rough_curves(start, family_where(needy, ArcsinhBoxCox))
    curved = refine(with_correlations(prefix).closed(), loss).flow
    gains = curved.log_prob(loss.x) - gaussian.log_prob(loss.x)
    size = max(rows.effective_size_of(gains), rows.effective_size)
    return curved if 2 * size * (rows.weights @ gains) > by_chance else gaussian


def _one_gaussian(rows: Rows) -> Flow:
    """The yardstick: a Gaussian that knows nothing of bounds."""
    prefix = FlowPrefix.of(rows)
    unbounded = replace(prefix, truncation=np.tile([-np.inf, np.inf], (len(prefix.y), 1)))
    return unbounded.standardised().closed()
