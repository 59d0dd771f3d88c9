"""Marginals and conditionals: exact where they have a closed form, and refitted otherwise."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.protocol import Density
from ..errors import GaussPostError
from ..fitting.procedure import fit_chain
from ..notes import Note, info, warn
from ..numerics.arrays import Array
from ..parameters import columns_of
from ..samples.chain import Chain
from .quick_fit import FEWEST_SAMPLES_BEYOND, as_sigma, mass_beyond, quick_fit, widened
from .tempering import Target, draw

_FITTED, _TESTED = 40_000, 40_000
# The largest gap that chance alone leaves between two such test samples, in 19 runs of 20.
_RESOLUTION = 1.75 * (2 / _TESTED) ** 0.5
_LOWEST_LOG_PROB = -1e8  # below this, rounding swamps the shape of a slice


def marginal(post: FlowDensity, names: str | Iterable[str]) -> FlowDensity:
    """Exact if it can be, and otherwise a fit to draws of the kept columns."""
    keep = columns_of(names, post.names)
    if not keep:
        raise GaussPostError("name at least one parameter to keep")
    what = f"marginal of {', '.join(post.names)}"
    if exact := post.exact_marginal(keep, info(f"exact {what}")):
        return exact
    return _refit(post, keep, post.sample(_FITTED + _TESTED, 0)[:, keep], None, what, [])


def conditional(post: FlowDensity, values: Mapping[str, float]) -> FlowDensity:
    """Exact if it can be, and otherwise a fit to draws from the slice."""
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
    if (flow := post.flow.conditional(fixed)) is not None:
        return post.part(flow, keep, info(f"exact conditional at {post.describe(fixed)}"))
    return _refit_conditional(post, fixed, keep)


def _refit_conditional(post: FlowDensity, fixed: dict[int, float], keep: list[int]) -> FlowDensity:
    """A fit to draws from the slice, and to their exact ln P."""
    where = post.describe(fixed)

    def log_prob(x: Array) -> Array:
        points = np.empty((len(x), len(post.names)))
        points[:, keep], points[:, list(fixed)] = x, list(fixed.values())
        return post.log_prob(points)

    target, near = Target(log_prob, *post.limits(keep)), post.sample(4000, 0)[:, keep]
    if not log_prob(near).max() > _LOWEST_LOG_PROB:
        raise GaussPostError(
            f"the density vanishes at {where}, far beyond the samples that it was fitted to; "
            "choose a value that the chain visited, or run a chain with that value fixed"
        )
    start = widened(quick_fit(near, target.bounds, target.periodic), {1.0: 0.6, 2.0: 0.4})
    draws = draw(target, start, _FITTED + _TESTED, np.random.default_rng(0))
    doubts = _extrapolation(post, fixed)
    if draws.problem:
        text = f"the draws from the slice at {where} did not converge: {draws.problem}"
        doubts.append(Note("sampler-not-converged", text))
    return _refit(post, keep, draws.x, draws.log_prob, f"conditional at {where}", doubts)


def _extrapolation(post: FlowDensity, fixed: dict[int, float]) -> list[Note]:
    mass = mass_beyond(post, list(fixed), np.array([list(fixed.values())]))
    beyond = mass * (post.record.effective_size or _FITTED)
    if beyond >= FEWEST_SAMPLES_BEYOND:
        return []
    return [
        Note(
            "extrapolation",
            f"the slice at {post.describe(fixed)} is extrapolation: it lies {as_sigma(mass):.1f}σ "
            f"out, where the chain had {beyond:.1f} effective samples; run a chain with that value "
            "fixed to be sure of it",
        )
    ]


def _refit(
    post: FlowDensity,
    keep: list[int],
    x: Array,
    log_prob: Array | None,
    what: str,
    doubts: list[Note],
) -> FlowDensity:
    bounds, periodic = post.limits(keep)
    log_post = None if log_prob is None else log_prob[:_FITTED]
    chain = Chain(
        x[:_FITTED], None, log_post, list(bounds), bounds, periodic=periodic, independent=True
    )
    fitted = fit_chain(chain, check=False)[0]
    error = max(_largest_gap(fitted, x[_FITTED:]), _RESOLUTION)
    note = Note(
        "approximate",
        f"the {what} has no closed form, so this is an approximate one, fitted to {_FITTED:,} "
        f"draws; the masses within its contours and intervals match other draws to {error:.1%}",
    )
    warn(note, *doubts)
    part = post.part(fitted.flow, keep, note, *doubts)
    return part.with_record(approximate=True, recipe=fitted.record.recipe)


def _largest_gap(fitted: Density, x: Array) -> float:
    """The largest error in the mass of an interval of ln q or of one parameter (Kuiper's V)."""
    both = (np.column_stack([y, fitted.log_prob(y)]) for y in (x, fitted.sample(len(x), 1)))
    true, own = (np.sort(table, axis=0).T for table in both)
    ranks = np.array([np.searchsorted(b, a) for a, b in zip(true, own, strict=True)])
    return float(np.ptp(ranks - np.arange(len(x)), axis=1).max() / len(x))
