"""The one refit to our own draws, for a density that has no closed form."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.protocol import Density
from ..density.replicas import side_by_side
from ..fitting.pipeline import fit_within
from ..fitting.replicas import inheriting
from ..fitting.settings import INHERITED_DRAWS
from ..notes import Note
from ..numerics.arrays import Array
from ..parameters.derived import Derived
from ..parameters.names import columns_of
from ..samples.chain import Chain

DRAWS = 80_000
DRAWS_WITH_LOG_PROB = 24_000
"""Half of them are fitted, and the rest test the fit. Their exact density tells far more."""


def refit(
    post: FlowDensity,
    names: Sequence[str],
    x: Array,
    log_prob: Array | None,
    deviations: Array | None,
    seed: int = 0,
) -> FlowDensity:
    """A fit to draws of some of a posterior's fitted or derived names, which inherits all else.

    ``deviations`` are those of the posterior at the first of the draws.
    """
    keep = columns_of(names, post.all_names)
    (bounds, periodic), derived = post.limits(keep), post.derived.given(names)
    cuts = post.support.cuts_on([*names, *derived])
    chain = Chain(x, None, log_prob, list(bounds), bounds, periodic=periodic, independent=True)
    fitted = fit_within(chain, derived, cuts, seed=seed, replicas=deviations is not None)[0]
    part = post.part(fitted.flow, keep)
    part = replace(part, bounds=fitted.bounds, support=fitted.support, replicas=fitted.replicas)
    part = inheriting(part, x[:INHERITED_DRAWS], deviations)
    return part.with_record(approximate=True, recipe=fitted.record.recipe)


def deviations_of(post: FlowDensity, x: Array) -> Array | None:
    """The replicas' changes of ln q at the first draws, for a refit to inherit."""
    return None if post.replicas is None else post.deviations(x[:INHERITED_DRAWS])


def with_residuals(
    post: FlowDensity, derived: Derived, x: Array, names: Sequence[str]
) -> FlowDensity:
    """Add to the replicas the residual of any learned column that is now fitted.

    ``x`` are draws of the ``names`` from which ``derived`` computed it.
    """
    x = x[:INHERITED_DRAWS]
    offsets = {n: derived.offset_of(x, names, n) for n in post.names if n in derived}
    if post.replicas is None or not any(offsets.values()):
        return post
    y = post.sample(INHERITED_DRAWS, 0)
    slopes = post.grad_log_prob(y)
    shifts = [offset * slopes[:, [post.names.index(n)]] for n, offset in offsets.items()]
    return inheriting(post, y, side_by_side(shifts))


def tested_refit(
    post: FlowDensity,
    names: Sequence[str],
    x: Array,
    log_prob: Array | None,
    deviations: Array | None,
    what: str,
) -> tuple[FlowDensity, Note]:
    """A `refit` to half of the draws, and a note of how well it matches the rest."""
    half = len(x) // 2
    fitted = refit(post, names, x[:half], None if log_prob is None else log_prob[:half], deviations)
    if log_prob is None:
        gap = _largest_gap(fitted, x[half:])
    else:
        gaps = fitted.array_log_prob(x[half:]) - log_prob[half:]
        ratios = np.exp((gaps - np.median(gaps)).clip(-30, 3))
        gap = max(float(np.abs(ratios / ratios.mean() - 1).mean() / 2), 1e-3)
    note = Note(
        "approximate",
        f"the {what} has no closed form, so this is an approximate one, fitted to {half:,} draws; "
        f"the masses within its contours and intervals match other draws to {gap:.1%}",
    )
    return fitted, note


def _largest_gap(fitted: Density, x: Array) -> float:
    """The largest error in the mass of an interval of ln q or of one parameter (Kuiper's V)."""
    both = (np.column_stack([y, fitted.log_prob(y)]) for y in (x, fitted.sample(len(x), 1)))
    true, own = (np.sort(table, axis=0).T for table in both)
    ranks = np.array([np.searchsorted(b, a) for a, b in zip(true, own, strict=True)])
    # Chance alone leaves up to this much between two such samples, in 19 runs of 20.
    resolution = 1.75 * (2 / len(x)) ** 0.5
    return max(float(np.ptp(ranks - np.arange(len(x)), axis=1).max() / len(x)), resolution)
