"""A few parameters of a run, by way of a fit to them all.

ln P is the density of every sampled parameter, so a fit to some of them cannot use it. A fit to
all can, and its marginal is often far better.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..notes import Note, info
from ..parameters.derived import Derived
from ..samples.chain import Chain, origin_of
from ..samples.rows import Rows
from . import settings
from .describe import describe, unboxing_notes
from .replicas import inheriting
from .screening import is_complete
from .short_runs import is_short, settled_notes
from .shortening import shortened

Wider = Callable[[], tuple[Chain, Derived]]
"""Reads every sampled parameter, and the functions of them that are among those asked for."""


def fit_to_all(
    chain: Chain, wider: Wider, fit: Callable[[Chain], FlowDensity], more: int = 1
) -> tuple[Chain, FlowDensity] | None:
    """The whole run and its fit, if it has ln P and at least ``more`` further parameters."""
    if chain.log_post is None or len(origin_of(chain).sampled or ()) > settings.MOST_SAMPLED:
        return None
    try:
        whole, functions = wider()
        is_wider = len(chain.names) + more <= len(whole.names) <= settings.MOST_SAMPLED
        if is_wider and is_complete(whole):
            return whole, replace(fit(whole), derived=functions)
    except GaussPostError:  # the other parameters were not asked for, so their faults do not count
        pass
    return None


def mismatches_of(post: FlowDensity) -> list[Note]:
    return [note for note in post.record.notes if note.code == "log-post-mismatch"]


def by_way_of_all(
    direct: FlowDensity,
    chain: Chain,
    whole: Chain,
    full: FlowDensity,
    fit: Callable[[Chain], FlowDensity],
    seed: int,
) -> FlowDensity:
    """The marginal of a fit to all, if it predicts new rows better than the direct fit."""
    size, count = direct.record.effective_size or 1.0, len(direct.flow.params)
    # By Akaike's estimate, a fit to samples gains this much on them that new rows would not.
    optimism = count / size
    doubts, sampled = mismatches_of(full), origin_of(chain).sampled or ()
    if not (doubts or (full.record.follows_log_post and optimism / 2 > settings.NEGLIGIBLE)):
        return direct
    try:
        rows = Rows.to_fit(chain)
        part = _marginal(full, direct, chain, rows.budget(*settings.MARGINAL_DRAWS), fit, seed)
    except GaussPostError:
        return direct
    rows = rows.thinned(settings.CHECK_ROWS)
    gain = rows.weights @ (part.array_log_prob(rows.x) - direct.array_log_prob(rows.x)) + optimism
    if not (gain > 0 or doubts):  # only the fit to all carries a mismatch in its errors
        return direct
    text = f"this is the marginal of a fit to all {len(whole.names)} sampled parameters"
    text += " and ln P" * (not doubts)
    notes = [note for note in direct.record.notes if note.code != "unboxed"]
    notes += [*unboxing_notes(part), *(note for note in doubts if note not in notes)]
    if is_short(whole.notes) and not is_short(full.record.notes) and is_short(notes):
        notes = list(settled_notes(tuple(notes), size))
    return replace(direct, flow=part.flow, replicas=part.replicas).with_record(
        origin=replace(direct.record.origin, sampled=sampled or tuple(whole.names)),
        recipe=describe(part.flow),
        follows_log_post=not doubts,
        notes=(*notes, info(text)),
    )


def _marginal(
    full: FlowDensity,
    direct: FlowDensity,
    chain: Chain,
    count: int,
    fit: Callable[[Chain], FlowDensity],
    seed: int,
) -> FlowDensity:
    x = full.sample(count, seed)
    y = full.columns(x, chain.names)
    inside = ((direct.box[:, 0] <= y) & (y <= direct.box[:, 1])).all(axis=1)
    x, y = x[inside], y[inside]
    is_kept = all(full.bounds.get(name) == bound for name, bound in chain.bounds.items())
    if is_kept and (flow := full.flow.marginal([full.names.index(n) for n in chain.names])):
        part = replace(direct, flow=shortened(flow, direct.box), replicas=None)
    else:
        bounds, periodic = chain.bounds, chain.periodic
        draws = Chain(y, None, None, chain.names, bounds, periodic=periodic, independent=True)
        part = fit(draws)
    few = np.s_[: settings.INHERITED_DRAWS]
    return inheriting(part, y[few], full.deviations(x[few]))
