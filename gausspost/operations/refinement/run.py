"""A refinement from start to finish. `refined` reads from top to bottom."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from tqdm import tqdm

from ...density.flow_density import FlowDensity
from ...density.plain import entry
from ...errors import GaussPostError, option
from ...fitting.workers import on_one_thread
from ...notes import Note, info
from ...numerics.arrays import Array
from ...parameters.cut import Cut, as_cuts
from ...parameters.names import as_count, columns_of
from ...samplers.calls import Caller
from ...samplers.importance import Plan, Round, Weighted, next_round
from ...samplers.journal import Journal
from ...samplers.modes import Modes
from ...samplers.proposals import Proposal, Region
from ..run_prior import given_prior
from .finish import Finished, Problem, drafted, finished
from .heritage import usable_derived
from .start import first_fit, refuse_if_unfit, start_of, stored_calls, target_for
from .target import Target
from .verdict import describe_failures, needs_more_draws

_LEAST_ROUND = 10
_FINAL_FITS = 4
_PAST_A_CUT = 6  # calls that show whether the function has a cut of the start's


@dataclass
class Settings:
    effective_size: int
    max_calls: int | None
    vectorize: bool
    pool: Any
    checkpoint: str | PathLike[str] | None
    seed: int
    progress: bool | None

    def __post_init__(self) -> None:
        self.effective_size = as_count(self.effective_size, option("effective_size"), 100)
        self.seed = as_count(self.seed, "seed")
        most = max(30 * self.effective_size, 10_000) if self.max_calls is None else self.max_calls
        self.most_calls = as_count(most, option("max_calls"), 100)


def refined(
    given: Any,
    log_post: Target | Callable[[Array], Any],
    bounds: Any,
    cuts: Any,
    prior: Any,
    settings: Settings,
    options: Mapping[str, Any],
) -> Finished:
    # 1. Settle the parameters, and refuse bad input before any call is spent.
    model = log_post if isinstance(log_post, Target) else None
    if model and (bounds or cuts or prior is not None or settings.vectorize):
        raise GaussPostError(
            "Cobaya's input states the bounds, the cuts and the prior, and its model takes one "
            f"point at a time; leave out {', '.join(map(option, ('bounds', 'cuts', 'prior')))} and "
            f"{option('vectorize')}"
        )
    start = start_of(given, model, options)
    refuse_if_unfit(start)
    target = target_for(start, log_post, bounds)
    names, derived = list(target.bounds), usable_derived(start, target)
    said = given_prior(prior, names)
    cuts = as_cuts(cuts, names) if target.origin is None else tuple(target.origin.cuts_on(names))
    for cut in cuts:
        columns_of(cut.names, [*names, *derived])
    old_cuts = [c for c in start.cuts if c not in cuts and {*c.names} <= {*names, *derived}]
    old_cuts = [] if model else old_cuts

    def region_within(cuts: Sequence[Cut]) -> Region:
        return Region(target.bounds, target.periodic, partial(derived.inside, cuts, fitted=names))

    caller = Caller(target.function_of(names), settings.vectorize, settings.pool)
    identity = {
        "parameters": names,
        "bounds": list(target.bounds.values()),
        "cuts": sorted(map(str, [*cuts, *old_cuts])),
        "derived columns": list(target.columns),
    }
    journal = Journal(caller, identity, settings.checkpoint, len(names))
    notes = [info(f"{len(journal):,} calls came from the checkpoint")] * bool(len(journal))
    is_shown = sys.stderr is not None and sys.stderr.isatty()
    is_shown = is_shown if settings.progress is None else settings.progress
    layout = "refining: {n:,} calls{postfix} [{elapsed}]"
    with tqdm(initial=len(journal), bar_format=layout, disable=not is_shown) as bar:
        journal.on_call = bar.update

        # 2. Ask the function whether the start's stored ln P, and its cuts, still hold.
        known = stored_calls(start, region_within(cuts), journal)
        fit = first_fit(start, target, known is not None)
        for cut in old_cuts:
            with on_one_thread():
                x = Proposal(fit, 2.0, region_within(cuts)).sample(4000, np.random.default_rng(0))
            past = x[~region_within([cut]).holds(x)][:_PAST_A_CUT]
            if not np.isfinite(journal.log_post(past)).any():
                cuts = (*cuts, cut)
            else:
                text = (
                    f"the start has the cut {cut}, but the function is finite past it, so the "
                    f"result lacks that cut; to keep it, give it in {option('cuts')}"
                )
                notes.append(Note("prior-conflict", text, cut.names))

        # 3. Draw, call, weigh and fit, until the weighted calls are enough.
        region = region_within(cuts)
        problem = Problem(start, target, region, cuts, derived, said, known)
        modes, found = Modes(Proposal(fit, 1.0, region)), Weighted([], np.empty((0, 0)))
        found = _sampled(found, None, modes, known, journal, settings, bar)

        # 4. Fit the posterior to them. If it has mass where draws were scarce, draw from it too.
        for tries_left in reversed(range(_FINAL_FITS)):
            with on_one_thread():
                draft = drafted(problem, found, journal, settings.seed)
                has_calls = settings.most_calls - len(journal) >= _LEAST_ROUND
                if not (tries_left and has_calls and needs_more_draws(draft.post, found)):
                    break
            proposal = Proposal(FlowDensity(draft.post.flow, draft.post.bounds, names), 1.0, region)
            plan = Plan(proposal, int(found.effective_size / 4))
            found = _sampled(found, plan, modes, known, journal, settings, bar)

    # 5. Judge the calls and the fit.
    return finished(problem, found, draft, journal, settings.effective_size, notes)


def _sampled(
    found: Weighted,
    plan: Plan | None,
    modes: Modes,
    known: tuple[Array, Array] | None,
    journal: Journal,
    how: Settings,
    bar: Any,
) -> Weighted:
    """With more rounds, of which ``plan`` may give the first. A checkpoint can supply them."""
    region = modes.whole.region
    while True:
        number = len(found.rounds)
        if number not in journal.plans:
            left = how.most_calls - len(journal)
            if number and left < _LEAST_ROUND:
                break
            with on_one_thread():
                if not (plan := plan or next_round(found, modes, how.effective_size, known)):
                    break
                rng = np.random.default_rng([how.seed, number])
                x = plan.proposal.sample(max(min(plan.calls, left), _LEAST_ROUND), rng)
            data = {"proposal": plan.proposal.to_data(), "mode": plan.mode, "points": x.tolist()}
            journal.add_plan(number, data)
        plan = None
        x = np.array(journal.plans[number]["points"], dtype=float)
        if number and len(journal.missing(x)) > max(how.most_calls - len(journal), 0):
            break
        proposal = Proposal.from_data(entry(journal.plans[number], "proposal"), region)
        if number and journal.plans[number]["proposal"] == journal.plans[number - 1]["proposal"]:
            proposal = found.rounds[-1].proposal
        latest = Round(proposal, x, journal.log_post(x), journal.plans[number].get("mode"))
        is_broken = np.isnan(latest.log_post).all()
        if is_broken and not number:
            raise GaussPostError(
                f"every call of the first {len(x)} failed: "
                f"{describe_failures(journal, x, region)}. Check that the function takes "
                f"an array of {', '.join(region.bounds)}"
            )
        with on_one_thread():
            found = found.with_round(latest)
            size = found.effective_size
        bar.set_postfix_str(f"effective size {size:,.0f} of {how.effective_size:,}")
        if latest.mode is None and (is_broken or (not size and number >= 4)):
            break
    if not found.effective_size:
        raise GaussPostError(
            f"the function is -inf at all {len(found.x):,} points that were drawn around the "
            f"start; check that it takes {', '.join(region.bounds)} in that order, and "
            f"give the prior's limits in {option('bounds')}"
        )
    return found
