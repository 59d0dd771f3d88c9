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

DRAWS = 40_000
# The largest gap that chance alone leaves between two such test samples, in 19 runs of 20.
_RESOLUTION = 1.75 * (2 / DRAWS) ** 0.5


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
    """At as many of the first draws as a part needs to inherit its replicas."""
    return None if post.replicas is None else post.deviations(x[:INHERITED_DRAWS])


def with_residuals(
    post: FlowDensity, derived: Derived, x: Array, names: Sequence[str]
) -> FlowDensity:
    """With the error of any learned column that is now a fitted parameter.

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


def approximation_note(fitted: Density, x: Array, what: str) -> Note:
    """How well a refit matches further draws."""
    both = (np.column_stack([y, fitted.log_prob(y)]) for y in (x, fitted.sample(len(x), 1)))
    true, own = (np.sort(table, axis=0).T for table in both)
    ranks = np.array([np.searchsorted(b, a) for a, b in zip(true, own, strict=True)])
    # Kuiper's V: the largest error in the mass of an interval of ln q or of one parameter.
    gap = float(np.ptp(ranks - np.arange(len(x)), axis=1).max() / len(x))
    return Note(
        "approximate",
        f"the {what} has no closed form, so this is an approximate one, fitted to {DRAWS:,} draws; "
        f"the masses within its contours and intervals match other draws to "
        f"{max(gap, _RESOLUTION):.1%}",
    )
