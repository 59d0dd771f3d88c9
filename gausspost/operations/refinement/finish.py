"""From the weighted calls to a chain, an ordinary posterior and an evidence."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...density.flow_density import FlowDensity
from ...density.record import Record
from ...errors import option
from ...fitting.columns import derived_from
from ...fitting.inheritance import with_past_of
from ...fitting.pipeline import fit_within
from ...fitting.replicas import with_replicas
from ...fitting.workers import on_one_thread
from ...notes import Note, info, warn
from ...numerics.arrays import Array
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...priors.parsing import Given
from ...samplers.importance import Weighted
from ...samplers.journal import Journal
from ...samplers.proposals import Region
from ...samples.chain import Chain, origin_of, replaced, selected
from ...samples.lineage import fingerprint_of
from ...samples.origin import Origin
from ...trust.verdict import faults_in, to_warn_of
from ..run_prior import lineage_of
from . import verdict
from .heritage import kept_derived, origin_for
from .moments import corrected, gaps_between
from .start import Start
from .target import Target

_ABYSS = 1e9  # in ln P; some codes return -1e10 or -1e30 in place of -inf
_ABOUT_EDGES = ("fitted-edge", "sharp-edge", "sparse-bound")


class Problem(NamedTuple):
    start: Start
    target: Target
    region: Region
    cuts: tuple[Cut, ...]
    derived: Derived
    prior: Given
    known: tuple[Array, Array] | None
    """The start's rows and their ln P, if that is the target's."""


class Finished(NamedTuple):
    density: FlowDensity
    chain: Chain
    """Its notes are those of the calls alone, and so of the evidence."""
    log_z: float
    log_z_error: float
    calls: int
    effective_size: float
    pareto_k: float


class Draft(NamedTuple):
    """The calls as a chain, and the fit to them before it is judged."""

    chain: Chain
    post: FlowDensity
    remarks: list[Note]
    is_fitted: bool


def drafted(problem: Problem, found: Weighted, journal: Journal, seed: int) -> Draft:
    start, target, _, cuts, derived, prior, known = problem
    derived, lost = kept_derived(start, derived, cuts, found.x, found.weights)
    origin = origin_for(start, target, prior, known is not None, cuts, derived)
    own = fingerprint_of(origin.source, list(target.bounds), found.x, found.weights)
    origin = replace(origin, lineage=(*lineage_of(start.source), own))
    chain = _chain_of(found, journal, target, origin)
    try:
        post, remarks = _fitted(problem._replace(derived=derived), chain, found, seed)
        if verdict.misfit_doubts(post.names, gaps_between(post, found)):
            # The search for a flow sometimes goes astray, and a second one costs no calls.
            other = _fitted(problem._replace(derived=derived), chain, found, seed + 1)
            pairs = (post, remarks), other
            post, remarks = min(pairs, key=lambda p: abs(gaps_between(p[0], found).gaps).max())
    except ValueError as error:  # the calls are worth too much to lose to that
        return Draft(chain, *_last_proposal(found, chain, target, error), False)
    return Draft(chain, post, [*remarks, *lost], True)


def finished(
    problem: Problem,
    found: Weighted,
    draft: Draft,
    journal: Journal,
    wanted: int,
    notes: list[Note],
) -> Finished:
    (start, target, region, cuts, *_, known), (chain, post, remarks, is_fitted) = problem, draft
    with on_one_thread():
        failures, failed_share = verdict.failure_notes(found, journal, region)
        doubts = verdict.sampling_doubts(found, wanted, len(journal))
        if is_fitted:
            doubts = doubts or verdict.coverage_doubts(post, found)
            post = post if doubts else corrected(post, found)
            gaps = gaps_between(post, found)
            remarks = remarks + ([] if doubts else verdict.misfit_doubts(post.names, gaps))
            # An undeclared edge is placed by the d + 1 or so calls that lie nearest to it.
            by_edge = _has_edge(found) * (len(post.names) + 1) / found.effective_size
            origin = replace(origin_of(chain), shifts=gaps.as_shifts(post.names, by_edge))
            post = with_past_of(replaced(chain, origin=origin), post, cuts)
    account = info(
        f"refined with {len(journal):,} calls, which are worth {found.effective_size:,.0f} "
        f"samples; Pareto's k is {found.pareto_k:.2f}"
        + (", which does not matter, since no call has much of the weight")
        * (found.pareto_k > found.k_limit and not found.has_heavy_tail)
        + (f"; the start's {len(known[1]):,} stored values of ln P were used too" if known else "")
    )
    of_calls = [*doubts, *failures, *notes, account, *_kept_bounds(problem, post)]
    every = [*of_calls, *remarks]
    every = list(dict.fromkeys([*faults_in(every), *every]))
    warn(*(note for note in to_warn_of(every) if note.code not in ("fitted-edge", "sparse-bound")))
    meanings = {} if target.origin else start.record.meanings_of(post.all_names)
    return Finished(
        post.with_record(notes=tuple(every), meanings=meanings),
        replaced(chain, notes=of_calls),
        found.log_z,
        float(np.hypot(found.log_z_error, failed_share)),
        len(journal),
        found.effective_size,
        found.pareto_k,
    )


def _chain_of(found: Weighted, journal: Journal, target: Target, origin: Origin) -> Chain:
    """Every call. With derived columns, only those calls that gave them."""
    drawn = dict(zip(map(tuple, found.x.tolist()), found.weights, strict=True))
    points = [*drawn, *sorted(journal.outcomes.keys() - drawn.keys())]
    if target.columns:
        points = [point for point in points if np.isfinite(journal.outcomes[point].value)]
    outcomes = [journal.outcomes[point] for point in points]
    columns = np.array([each.columns for each in outcomes]).reshape(len(points), -1)
    is_usable = np.isfinite(columns).all(axis=0) & (columns != columns[0]).any(axis=0)
    extra = [name for name, usable in zip(target.columns, is_usable, strict=True) if usable]
    names = [*target.bounds, *extra]
    return Chain(
        np.column_stack([points, columns[:, is_usable]]),
        [drawn.get(point, 0.0) for point in points],
        [each.value for each in outcomes],
        names,
        target.bounds,
        labels={name: label for name, label in target.labels.items() if name in names},
        periodic=target.periodic,
        derived=extra,
        independent=True,
        _origin=origin,
    )


def _fitted(
    problem: Problem, calls: Chain, found: Weighted, seed: int
) -> tuple[FlowDensity, list[Note]]:
    names, derived = list(problem.target.bounds), problem.derived
    remarks: list[Note] = []
    chain = selected(calls, names)
    if problem.target.origin is not None:
        derived, remarks = derived_from(chain, calls, (), True)
    if problem.known is not None and chain.log_post is not None:
        x, log_post = problem.known
        chain = replaced(
            chain,
            samples=np.r_[chain.samples, x],
            weights=np.r_[chain.weights, np.zeros(len(x))],
            log_post=np.r_[chain.log_post, log_post],
            offsets=None,
        )
    how: dict[str, Any] = {"follow": "log_post", "seed": seed}
    how |= dict.fromkeys(("check", "find_edges"), _has_edge(found))
    post = fit_within(chain, derived, problem.cuts, **how).density
    return post, [*remarks, *(note for note in post.record.notes if note.code in _ABOUT_EDGES)]


def _has_edge(found: Weighted) -> bool:
    """Calls that gave -inf show a limit that nobody declared, which the fit must look for."""
    return bool(np.mean(found.log_post < found.log_post.max() - _ABYSS) > 0.002)


def _last_proposal(
    found: Weighted, chain: Chain, target: Target, error: Exception
) -> tuple[FlowDensity, list[Note]]:
    fit = found.rounds[-1].proposal.fit
    record = Record(origin_of(chain), effective_size=found.effective_size, recipe="a proposal")
    text = (
        f"the calls could not be fitted ({str(error).partition(';')[0]}), so the posterior is "
        f"only the last guess at the target; {verdict.more_calls()}"
    )
    labels = [target.labels.get(name, name) for name in fit.names]
    post = with_replicas(replace(fit, labels=labels, record=record))
    return post, [Note("imprecise", text)]


def _kept_bounds(problem: Problem, post: FlowDensity) -> list[Note]:
    """It is easy to widen a prior in the function, and forget that the start's bounds stay."""
    old = problem.start.source.bounds
    reached = [
        name
        for name, ends in zip(post.names, post.active_bounds, strict=True)
        if ends.any() and old.get(name) == post.bounds[name] and name not in post.periodic
    ]
    text = (
        f"the posterior reaches the start's bounds on {', '.join(reached)}, past which no call "
        f"was made; if the prior is now wider, say so in {option('bounds')}"
    )
    return [info(text)] * bool(reached and problem.target.origin is None)
