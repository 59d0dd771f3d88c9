"""Marginals and conditionals: exact where they have a closed form, and refitted otherwise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..density.deriving import completed, independent
from ..density.flow_density import FlowDensity
from ..density.protocol import Density
from ..density.support import Support
from ..errors import GaussPostError
from ..fitting.cuts import cut_down
from ..fitting.pipeline import fit_within
from ..fitting.quick_fit import quick_fit, widened
from ..fitting.replicas import inheriting
from ..fitting.settings import INHERITED_DRAWS
from ..notes import Note, info, spread, warn
from ..numerics.arrays import Array
from ..parameters.names import columns_of
from ..samplers.tempering import Target, draw
from ..samples.chain import Chain
from ..trust.coverage import depth_of, extrapolation_doubts

_FITTED, _TESTED = 40_000, 40_000
DRAWS = _FITTED + _TESTED
# The largest gap that chance alone leaves between two such test samples, in 19 runs of 20.
_RESOLUTION = 1.75 * (2 / _TESTED) ** 0.5
_LOWEST_LOG_PROB = -1e8  # below this, rounding swamps the shape of a slice


def marginal(post: FlowDensity, names: str | Iterable[str]) -> FlowDensity:
    """Exact if it can be, and otherwise a fit to draws of the kept columns."""
    if not (names := post.known(names)):
        raise GaussPostError("name at least one parameter to keep")
    if post.record.origin.sampled is None and len(names) < len(post.names):
        # Whatever else its run varied, these are now integrated out.
        post = post.with_record(origin=replace(post.record.origin, sampled=post.names))
    what = f"marginal of {', '.join(post.names)}"
    if exact := post.exact_marginal(columns_of(names, post.all_names), info(f"exact {what}")):
        if exact is post:
            return post
        x = post.sample(INHERITED_DRAWS, 0)
        return inheriting(exact, post.columns(x, names), deviations_of(post, x))
    _refuse_dependent(post, names)
    x = post.sample(DRAWS, 0)
    return refit(post, names, post.columns(x, names), None, deviations_of(post, x), what, [])


def deviations_of(post: FlowDensity, x: Array) -> Array | None:
    """At as many of the first draws as a part needs to inherit its replicas."""
    return None if post.replicas is None else post.deviations(x[:INHERITED_DRAWS])


def _refuse_dependent(post: FlowDensity, names: Sequence[str]) -> None:
    kept = independent(post, names)
    if spare := [name for name in names if name not in kept]:
        raise GaussPostError(
            f"{spare[0]} is a function of {', '.join(names[: names.index(spare[0])])}, so together "
            "they have no density; leave one out. Draws and summaries can have them all"
        )


def conditional(post: FlowDensity, values: Mapping[str, float]) -> FlowDensity:
    """Exact if it can be, and otherwise a fit to draws from the slice."""
    if isinstance(values, Mapping) and any(name in post.derived for name in values):
        _refuse_dependent(post, names := post.known(values))
        post = marginal(post, completed(post, names))
    if not (fixed := post.fixed_columns(values)):
        return post
    if not (keep := [i for i in range(len(post.names)) if i not in fixed]):
        raise GaussPostError("that fixes every parameter; use log_prob for the density there")
    for i, value in fixed.items():
        if value in post.box[i] and post.flow.unboxes(i):
            text = (
                f"{post.names[i]} was unboxed by the probit map, so the slice on its bound is "
                "arbitrary; fit with unbox=False, which truncates the density there"
            )
            warn(Note("unboxed", text, [post.names[i]]))
    sliced = _sliced(post, {post.names[i]: value for i, value in fixed.items()})
    if (flow := post.flow.conditional(fixed)) is not None:
        part = sliced.part(flow, keep, info(f"exact conditional at {post.describe(fixed)}"))
        part = cut_down(part, sliced.support.cuts)
        y = part.sample(INHERITED_DRAWS, 0)
        x = _embedded(y, fixed)
        warn(*(doubts := _extrapolation(post, fixed, x)))
        part = inheriting(part, y, deviations_of(post, x))
        return part.with_record(notes=(*part.record.notes, *doubts))
    return _refit_conditional(post, sliced, fixed, keep)


def _embedded(y: Array, fixed: dict[int, float]) -> Array:
    """Points of a slice, with the fixed columns put back."""
    x = np.empty((len(y), y.shape[1] + len(fixed)))
    x[:, [i for i in range(x.shape[1]) if i not in fixed]] = y
    x[:, list(fixed)] = list(fixed.values())
    return x


def _sliced(post: FlowDensity, values: dict[str, float]) -> FlowDensity:
    """With the values in its derived parameters, cuts and record, for its parts to inherit."""
    derived, numbers = post.derived.fixing(values)
    cuts = post.support.substituted(numbers).cuts
    for cut, given in zip(cuts, post.support.cuts, strict=True):
        if not cut.names and not cut.holds({}):
            raise GaussPostError(f"that lies past the cut {given}; choose a value inside it")
    origin = post.record.origin
    sampled = origin.sampled and tuple(name for name in origin.sampled if name not in values)
    origin = replace(origin, sampled=sampled, fixed={**origin.fixed, **values})
    support = Support(tuple(cut for cut in cuts if cut.names))
    notes = spread(post.record.notes, values)
    return replace(post, derived=derived, support=support).with_record(origin=origin, notes=notes)


def _refit_conditional(
    post: FlowDensity, sliced: FlowDensity, fixed: dict[int, float], keep: list[int]
) -> FlowDensity:
    """A fit to draws from the slice, and to their exact ln P."""
    where = post.describe(fixed)

    def log_prob(x: Array) -> Array:
        return post.log_prob(_embedded(x, fixed))

    target, near = Target(log_prob, *post.limits(keep)), post.sample(4000, 0)[:, keep]
    if not log_prob(near).max() > _LOWEST_LOG_PROB:
        raise GaussPostError(
            f"the density vanishes at {where}, far beyond the samples that it was fitted to; "
            "choose a value that the chain visited, or run a chain with that value fixed"
        )
    start = widened(quick_fit(near, target.bounds, target.periodic), {1.0: 0.6, 2.0: 0.4})
    draws = draw(target, start, DRAWS, np.random.default_rng(0))
    x = _embedded(draws.x[:INHERITED_DRAWS], fixed)
    doubts = _extrapolation(post, fixed, x)
    if draws.problem:
        text = f"the draws from the slice at {where} did not converge: {draws.problem}"
        doubts.append(Note("sampler-not-converged", text))
    names, what = list(target.bounds), f"conditional at {where}"
    return refit(sliced, names, draws.x, draws.log_prob, deviations_of(post, x), what, doubts)


def _extrapolation(post: FlowDensity, fixed: dict[int, float], x: Array) -> list[Note]:
    depth = depth_of(post, "the posterior", x, [post.names[i] for i in fixed])
    remedy = "run a chain with that value fixed"
    return extrapolation_doubts(f"the slice at {post.describe(fixed)}", [depth], remedy)


def refit(
    post: FlowDensity,
    names: Sequence[str],
    x: Array,
    log_prob: Array | None,
    deviations: Array | None,
    what: str,
    doubts: list[Note],
    quiet: bool = False,
) -> FlowDensity:
    """A fit to `DRAWS` draws of some of a posterior's parameters, which inherits all else.

    ``quiet`` is for a result that nobody would take to be exact: that is noted, with no warning.
    """
    keep = columns_of(names, post.all_names)
    (bounds, periodic), derived = post.limits(keep), post.derived.given(names)
    cuts = post.support.cuts_on([*names, *derived])
    log_post = None if log_prob is None else log_prob[:_FITTED]
    chain = Chain(
        x[:_FITTED], None, log_post, list(bounds), bounds, periodic=periodic, independent=True
    )
    fitted = fit_within(chain, derived, cuts, replicas=deviations is not None)[0]
    error = max(_largest_gap(fitted, x[_FITTED:]), _RESOLUTION)
    note = Note(
        "approximate",
        f"the {what} has no closed form, so this is an approximate one, fitted to {_FITTED:,} "
        f"draws; the masses within its contours and intervals match other draws to {error:.1%}",
    )
    warn(*([] if quiet else [note]), *doubts)
    part = post.part(fitted.flow, keep, note, *doubts)
    part = replace(part, bounds=fitted.bounds, support=fitted.support, replicas=fitted.replicas)
    part = inheriting(part, x[:INHERITED_DRAWS], deviations)
    return part.with_record(approximate=True, recipe=fitted.record.recipe)


def _largest_gap(fitted: Density, x: Array) -> float:
    """The largest error in the mass of an interval of ln q or of one parameter (Kuiper's V)."""
    both = (np.column_stack([y, fitted.log_prob(y)]) for y in (x, fitted.sample(len(x), 1)))
    true, own = (np.sort(table, axis=0).T for table in both)
    ranks = np.array([np.searchsorted(b, a) for a, b in zip(true, own, strict=True)])
    return float(np.ptp(ranks - np.arange(len(x)), axis=1).max() / len(x))
