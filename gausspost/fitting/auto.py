"""The search of the default fit.

It tries rough flows on held-out blocks, grows the best with ln P if the chain has it, and audits
the result. Without ln P, or if the audit fails, it grows that flow on the samples alone.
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
from .audit import Audit, audit, audit_slope
from .describe import describe
from .growth import at_best, noted, polished, with_components, with_terms
from .holdout import Candidate, Holdout, best_of
from .loss import Cuts, Loss
from .mixtures import missed_in_pairs, plain_mixture, structured
from .progress import Report
from .refine import refine
from .steps.autoregressive import with_correlations
from .steps.curves import family_where, rough_curves
from .steps.normality import curve_scores, heavy_tailed, skewed
from .steps.prefix import FlowPrefix
from .trimming import trimmed, with_heavy_tails, with_light_tails, with_parent, with_wider_ranges

log = logging.getLogger(__name__)


class Choice(NamedTuple):
    flow: Flow
    rows: Rows
    loss: Loss
    """What it was fitted with in the end, on those rows."""
    audit: Audit = Audit()
    residuals: tuple[Array, Array] | None = None
    """If the loss had ln P: held-out points, and ln P - ln q at each before the last refit."""
    scatter: float = np.inf
    """The typical size of those residuals."""
    gain: float | None = None
    gain_error: float | None = None


def choose(
    start: FlowPrefix, seed: int, report: Report, cuts: Cuts | None, follow: str | None
) -> Choice:
    rows = start.rows
    holdout = Holdout(rows, seed, rows.budget(*settings.SEARCH_ROWS), cuts, follow == "log_post")
    report("openings")
    plain = openings.over_gaussian(holdout, FlowPrefix.of(holdout.train, start.maps))
    shaped = openings.best_opening(holdout, start, plain)
    mixed, varying = _plain_mixture(holdout, start, plain, shaped)

    found, sharp = Audit(), None
    if rows.log_post is not None:
        report("ln P")
        found = audit_slope(holdout.test, best_of([shaped, mixed]).log_probs)
        if found.agrees or holdout.believes_log_post:
            sharp = _grown_with_log_post(holdout, shaped, mixed)
            choice = _finished(holdout, start, sharp)
            if found.agrees:
                found = audit(choice.flow, rows, cuts, sharp.scatter)
            if found.agrees or holdout.believes_log_post:
                return choice._replace(audit=found)
        log.debug("ln P does not follow the samples")

    report("growing")
    chosen = _grown_on_samples(holdout, plain, shaped, mixed)
    # A fit that spills into a corner with no rows may still describe the samples far better.
    if sharp and not found.counts and sharp.score > chosen.score:
        return choice
    report("all rows")
    choice = _finished(
        holdout, start, chosen, chosen is plain, varying if chosen is mixed else None
    )
    return choice._replace(audit=found)


def _plain_mixture(
    holdout: Holdout, start: FlowPrefix, plain: Candidate, shaped: Candidate
) -> tuple[Candidate, Mask | None]:
    """The best mixture under no shaping map, which finds separate modes that a flow would smear.

    Also returns the coordinates in which its components differ.
    """
    best, varying = plain, None
    if holdout.is_right(shaped):
        return best, varying
    # Separate modes may take several components before they show any promise.
    is_poor = missed_in_pairs(shaped.flow, holdout.train) > settings.POOR_PAIRS
    prefix = FlowPrefix.of(holdout.train, plain.flow.maps)
    every = np.ones(len(prefix.y), dtype=bool)
    some = structured(prefix) if is_poor else every
    for each in [some] * bool(0 < some.sum() < len(some)) + [every]:
        trial = plain_mixture(holdout, best, each, -np.inf if is_poor else shaped.score)
        best, varying = (best, varying) if trial is best else (trial, each)
    # Within a component, truncated coordinates cannot be correlated.
    if is_poor and (some & prefix.truncated).sum() > 1:
        bare = holdout.judge(openings.with_open_bounds(holdout, start).closed())
        trial = plain_mixture(holdout, bare, some)
        if openings.wins_widely(holdout, trial, best_of([best, shaped])):
            return trial, some
    return best, varying


def _grown_with_log_post(holdout: Holdout, shaped: Candidate, mixed: Candidate) -> Candidate:
    """Grow one of the two rough fits, with ln P in the loss."""
    # Prefer the flow with maps: it can gain components later, but a mixture cannot gain maps.
    first = mixed if holdout.beats(mixed, shaped, settings.LOSS_ERRORS) else shaped
    is_capped = len(first.flow.base) == settings.MOST_COMPONENTS
    if is_capped and not shaped.flow.is_elementwise:
        first = best_of([first, with_components(holdout, at_best(holdout, shaped))])
    weight = min(holdout.weight_for(first), settings.FIRST_LOG_POST_WEIGHT)
    best = noted("ln P", polished(holdout, first.flow, weight))
    best = with_components(holdout, with_terms(holdout, _settled(holdout, best)))
    # Its held-out residuals set the errors, so it needs the weight that the last refit will have.
    return _settled(holdout, best)


def _settled(holdout: Holdout, best: Candidate) -> Candidate:
    """Refit with more weight on ln P, for as long as its falling scatter justifies much more."""
    while (weight := holdout.weight_after(best)) > settings.REWEIGH * best.log_post_weight:
        trial = noted("weight", polished(holdout, best.flow, weight))
        if not trial.misfit < best.misfit:
            break
        best = trial
    return best


def _grown_on_samples(
    holdout: Holdout, plain: Candidate, shaped: Candidate, mixed: Candidate
) -> Candidate:
    """Grow the flow with maps, without ln P. Return the simplest candidate that scores well."""
    is_few_modes = not mixed.complexity[0] and holdout.beats(mixed, shaped, settings.CLEAR_ERRORS)
    if shaped is not plain and not is_few_modes:
        shaped = with_components(holdout, with_terms(holdout, at_best(holdout, shaped)))
    best = holdout.simplest_good([plain, shaped, mixed])
    # Of many candidates, one may beat a Gaussian on held-out rows by chance.
    is_clear = best is plain or holdout.beats(best, plain, settings.CLEAR_ERRORS)
    return best if is_clear or holdout.repays(best, plain) else plain


def _finished(
    holdout: Holdout,
    start: FlowPrefix,
    chosen: Candidate,
    is_plain: bool = False,
    varying: Mask | None = None,
) -> Choice:
    """The chosen flow, refitted to all blocks and with its tails made safe."""
    log.debug("chose %s", describe(noted("chosen", chosen).flow))
    rows = start.rows.thinned(start.rows.budget(*settings.FINAL_ROWS))
    weight, is_exact = holdout.weight_after(chosen), chosen.misfit < settings.EXACT
    loss = Loss.of(rows, weight, holdout.cuts)
    if is_plain and not holdout.cuts:
        flow = _with_clear_curves(start.thinned(len(rows)), with_correlations(start).closed())
    elif varying is not None and not holdout.cuts:
        flow = _reestimated(chosen.flow, rows, varying)
    else:
        flow = with_wider_ranges(chosen.flow) if is_exact else chosen.flow
        flow = refine(flow, loss, rounds=settings.FINAL_ROUNDS[: None if weight else -1]).flow
    flow = trimmed(flow, start.rows, weight > 0)
    if len(flow.base) >= settings.PARENT_FROM and not weight:
        flow = with_parent(flow, rows)
    if not flow.is_gaussian:
        sigmas = settings.EXACT_TAIL_SIGMAS if is_exact else settings.TAIL_SIGMAS
        flow = with_light_tails(with_heavy_tails(flow, start, sigmas), start.rows)
    gaussian = holdout.judge(_one_gaussian(holdout.train))
    gain, error = chosen.score - gaussian.score, holdout.error(chosen, gaussian)
    residuals = holdout.residuals(chosen) if weight else None
    return Choice(flow, rows, loss, Audit(), residuals, chosen.scatter, gain, error)


def _reestimated(flow: Flow, rows: Rows, varying: Mask) -> Flow:
    """Refit the base by EM, with the components still differing only in ``varying``."""
    whole = FlowPrefix.of(rows, flow.maps).expectation
    within, base = whole.within(varying), whole.restricted(flow.base, varying)
    return replace(flow, base=whole.extended(within.improve(base, settings.EM_ITERATIONS), varying))


def _with_clear_curves(start: FlowPrefix, gaussian: Flow) -> Flow:
    """Add curves to a Gaussian if the whole chain shows a skew or a heavy tail.

    The held-out blocks alone may have been too few to show it.
    """
    rows, loss = start.rows, Loss.of(start.rows)
    if start.truncated.sum() > 1:
        gaussian = refine(gaussian, loss).flow
    needy = skewed(start, scores := curve_scores(start)) | heavy_tailed(start)
    by_chance = (2 * np.log(len(needy)) + settings.CLEAR_CURVE) * needy.sum()
    # A skew too faint to see in any one coordinate may be clear in their sum, and would bias a
    # product that lies in the tail.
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
