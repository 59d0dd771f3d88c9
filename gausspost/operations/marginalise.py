"""Marginals and conditionals: exact where they have a closed form, and refitted otherwise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..density.deriving import completed, independent
from ..density.flow_density import FlowDensity
from ..density.support import Support
from ..errors import GaussPostError
from ..fitting.cuts import cut_down
from ..fitting.quick_fit import quick_fit, widened
from ..fitting.replicas import inheriting
from ..fitting.settings import INHERITED_DRAWS
from ..notes import INFO, Note, info, warn
from ..numerics.arrays import Array
from ..parameters.names import columns_of
from ..samplers.tempering import Target, draw
from ..trust.verdict import ONE_PLACE, faults_in, pulled
from .depth import depth_of, extrapolation_doubts
from .refit import DRAWS, DRAWS_WITH_LOG_PROB, deviations_of, tested_refit, with_residuals
from .run_prior import marginal_prior, prior_of, with_whole_prior

_LOWEST_LOG_PROB = -1e8  # below this, rounding swamps the shape of a slice


def marginal(post: FlowDensity, names: str | Iterable[str], warns: bool = True) -> FlowDensity:
    """Exact if it can be, and otherwise a fit to draws of the kept columns.

    A result that only uses such a fit has its error, and so need not warn of it.
    """
    if not (names := post.known(names)):
        raise GaussPostError("name at least one parameter to keep")
    if names == list(post.names):
        return post
    _refuse_dependent(post, names)
    what, whole = f"marginal of {', '.join(post.names)}", _marginalised(post, names)
    if exact := whole.exact_marginal(columns_of(names, post.all_names), info(f"exact {what}")):
        x = post.sample(INHERITED_DRAWS, 0)
        return inheriting(exact, post.columns(x, names), deviations_of(post, x))
    x = post.sample(DRAWS, 0)
    if (log_prob := _log_prob_in(post, names, x[:DRAWS_WITH_LOG_PROB])) is not None:
        x = x[: len(log_prob)]
    y, deviations = post.columns(x, names), deviations_of(post, x)
    part, note = tested_refit(whole, names, y, log_prob, deviations, what)
    part = with_residuals(part, post.derived, x, post.names)
    return noted(part, note) if warns else part.with_record(notes=(*part.record.notes, note))


def _marginalised(post: FlowDensity, names: Sequence[str]) -> FlowDensity:
    """The same density, with the prior and the origin that its marginal will have."""
    origin = post.record.origin
    if origin.sampled is None and len(names) < len(post.names):
        # Whatever else its run varied, these are now integrated out.
        post = post.with_record(origin=replace(origin, sampled=post.names))
    return with_whole_prior(post, marginal_prior(post, prior_of(post), names))


def _log_prob_in(post: FlowDensity, names: Sequence[str], x: Array) -> Array | None:
    """The density of other coordinates at the draws, if those are one to one with its own."""
    if len(names) < len(post.names) or post.periodic:
        return None
    if post.support.cuts_on([*names, *post.derived.given(names)]) != post.support.cuts:
        return None  # a fit to the density would carry on past the cut that these cannot state
    steps = np.diag(1e-5 * x.std(axis=0))
    slopes = [(post.columns(x + s, names) - post.columns(x - s, names)) / s.sum() for s in steps]
    with np.errstate(invalid="ignore"):
        signs, log_jacobian = np.linalg.slogdet(np.stack(slopes, axis=-1))
    is_single = np.ptp(signs) == 0 and np.isfinite(log_jacobian).all()
    return post.array_log_prob(x) - log_jacobian if is_single else None


def noted(post: FlowDensity, *notes: Note) -> FlowDensity:
    """Add these notes to a density, and warn of them."""
    warn(*(note for note in notes if note.code != INFO))
    return post.with_record(notes=tuple(dict.fromkeys([*post.record.notes, *notes])))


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
        _refuse_dependent(post, post.known(values))
        values = dict(_solved(post, name, value) for name, value in values.items())
    if isinstance(values, Mapping) and any(name in post.derived for name in values):
        origin, old = post.record.origin, post.names
        post = marginal(post, completed(post, list(values)))
        # The derived names stand in for as many sampled ones, and nothing is integrated out.
        sampled = origin.sampled and (*(n for n in origin.sampled if n not in old), *post.names)
        post = post.with_record(origin=replace(post.record.origin, sampled=sampled))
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
        return noted(inheriting(part, y, deviations_of(post, x)), *_extrapolation(post, fixed, x))
    return _refit_conditional(post, sliced, fixed, keep)


def _solved(post: FlowDensity, name: str, value: Any) -> tuple[str, Any]:
    """A formula of one fitted parameter fixes that parameter, if it rises or falls throughout."""
    from scipy.optimize import brentq

    formula = post.derived.formula_of(name)
    if name not in post.derived or formula is None or not isinstance(value, Real):
        return name, value
    if len(formula.names) != 1 or (root := formula.names[0]) in post.periodic:
        return name, value
    x = post.sample(1000, 0)[:, (i := post.names.index(root))]
    lower, upper = (x.mean() + np.array([-6, 6]) * x.std()).clip(*post.box[i])
    grid = np.linspace(lower, upper, 1000)
    gaps = formula({root: grid}) - value
    if abs(np.sign(np.diff(gaps)).mean()) == 1 and gaps[0] * gaps[-1] <= 0:
        return root, brentq(lambda x: formula({root: x}) - value, lower, upper, xtol=1e-300)
    return name, value


def _embedded(y: Array, fixed: dict[int, float]) -> Array:
    """Points of a slice, with the fixed columns put back."""
    x = np.empty((len(y), y.shape[1] + len(fixed)))
    x[:, [i for i in range(x.shape[1]) if i not in fixed]] = y
    x[:, list(fixed)] = list(fixed.values())
    return x


def _sliced(post: FlowDensity, values: dict[str, float]) -> FlowDensity:
    """Write the fixed values into a density's derived parameters, cuts and record."""
    derived, numbers = post.derived.fixing(values)
    cuts = post.support.substituted(numbers).cuts
    for cut, given in zip(cuts, post.support.cuts, strict=True):
        if not cut.names and not cut.holds({}):
            raise GaussPostError(f"that lies past the cut {given}; choose a value inside it")
    origin = with_whole_prior(post, prior_of(post).fixing(values)).record.origin
    sampled = origin.sampled and tuple(name for name in origin.sampled if name not in values)
    origin = replace(origin, sampled=sampled, fixed={**origin.fixed, **values})
    support = Support(tuple(cut for cut in cuts if cut.names))
    notes = tuple(pulled(post.record.notes, values, ONE_PLACE))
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
    draws = draw(target, start, DRAWS_WITH_LOG_PROB, np.random.default_rng(0))
    x = _embedded(draws.x[:INHERITED_DRAWS], fixed)
    doubts = _extrapolation(post, fixed, x)
    if draws.problem:
        text = f"the draws from the slice at {where} did not converge: {draws.problem}"
        doubts.append(Note("sampler-not-converged", text))
    drawn, what = (draws.x, draws.log_prob, deviations_of(post, x)), f"conditional at {where}"
    return noted(*tested_refit(sliced, list(target.bounds), *drawn, what), *doubts)


def _extrapolation(post: FlowDensity, fixed: dict[int, float], x: Array) -> list[Note]:
    names = [post.names[i] for i in fixed]
    depth = depth_of(post, "the posterior", x, names)
    remedy = "run a chain with that value fixed"
    doubts = extrapolation_doubts(f"the slice at {post.describe(fixed)}", [depth], remedy)
    flaws = faults_in(pulled(post.record.notes, names, min(depth.mass_beyond, ONE_PLACE)))
    return [*doubts, *(note for note in flaws if note not in post.record.notes)]
