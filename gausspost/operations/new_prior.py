"""Taking a run's prior out of its posterior, and putting another in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity, Points
from ..density.points import as_points
from ..errors import GaussPostError, spelled
from ..fitting.quick_fit import quick_fit, widened
from ..notes import Note, grave, info, warn
from ..numerics.arrays import Array
from ..parameters.names import Bound, as_bounds, columns_of, ends_of, overlap
from ..parameters.ranges import wrapped
from ..priors.measure import Measure, Part
from ..priors.parsing import parse_prior
from ..priors.prior import Prior
from ..samplers.tempering import Target, draw
from ..trust.extrapolation import REFINE, as_sigma, is_extrapolated
from ..trust.verdict import pulled
from .depth import gauge
from .marginalise import noted
from .refit import DRAWS_WITH_LOG_PROB, deviations_of, tested_refit
from .run_prior import bounds_passed, periods_of, prior_of, with_whole_prior

_TAIL = 0.05  # a share of the result that may rest on the fit alone, and hardly move a width


def log_likelihood(post: FlowDensity, x: Points) -> Any:
    points, prior = as_points(x, post.names), prior_of(post)
    if unknown := prior.unknown_on(post.names):
        text = (
            f"a part of the prior is not known, so it stays in ln L: {'; '.join(map(str, unknown))}"
        )
        warn(Note("prior-unknown", text, sorted({n for part in unknown for n in part.names})))
    with np.errstate(all="ignore"):
        values = dict(zip(post.names, np.moveaxis(points, -1, 0), strict=True))
        total = post.log_prob(points) - prior.log_parts(values)
    total = np.where(np.isfinite(total), total, -np.inf)
    return total if total.ndim else float(total)


def with_prior(post: FlowDensity, given: Any) -> FlowDensity:
    """A fit to draws from posterior × new prior / old prior, and to their exact ln P."""
    old, wanted = prior_of(post), _parsed(post, given)
    new, bounds = _swapped(post, old, wanted)
    put = [part for part in new.parts if part not in old.parts]
    taken = [part for part in old.parts if part not in new.parts]
    moved = {name for part in (*put, *taken) for name in old.roots_of(part)}
    changed = [n for n in wanted if n in moved or old.ranges[n] != new.ranges[n]]
    notes = [
        info(f"the prior on {n} is {_words(new, n)} in place of {_words(old, n)}") for n in changed
    ]
    result = with_whole_prior(post, new)
    if changed:
        origin = replace(result.record.origin, stated_log_z=None)
        result = result.with_record(origin=origin, notes=tuple(pulled(post.record.notes, changed)))
    if moved or bounds != post.bounds:
        result = _reweighted(result, replace(old, parts=tuple(taken)), put, bounds, changed)
    for name in changed:
        shape, ends = wanted[name]
        reach = ends if shape.is_flat else shape.quantiles(np.array([0.01, 0.99]), ends)
        for end in [] if name in result.periodic else bounds_passed(result, name, reach):
            text = (
                f"the new prior on {name} reaches past {end:g}, where the chain ends at a bound, "
                "so the result is cut there; give "
                f"a prior that ends there, such as a truncnorm, or {REFINE}"
            )
            notes.append(Note("extrapolation", text, [name]))
    shared = new.parts_on(set(new.implied) & set(wanted))  # with a parameter that is not replaced
    for part in new.unknown_on(wanted) or [part for part in shared if part not in put]:
        text = (
            f"{part} cannot be divided out, so it stays in beside the new prior; fit the sampled "
            "parameters, from files that state their priors"
        )
        notes.append(grave(Note("prior-unknown", text, part.names)))
    return noted(result, *notes)


def _parsed(post: FlowDensity, given: Any) -> dict[str, tuple[Prior, Array]]:
    """For each name, the new distribution and the range that the user gave it."""
    if not isinstance(given, Mapping):
        raise GaussPostError(
            'give the new prior as {name: distribution}, with "uniform" or (lower, upper) for a '
            "flat one; to multiply by a function, use combine"
        )
    if derived := [name for name in given if name in post.derived]:
        how = spelled(f"combine(post, {{{derived[0]!r}: distribution}})", "combine --measurement")
        raise GaussPostError(
            f"{derived[0]!r} is derived, so its prior follows from the others' and cannot be taken "
            f"out; to multiply by a distribution of it, use {how}"
        )
    parsed, wanted = parse_prior(given, post.names, False, lambda _: None), {}
    for name, shape in parsed.singles.items():
        if shape.custom is not None:
            raise GaussPostError(
                f"the prior of {name!r} could not be recorded; give a frozen distribution of "
                "scipy.stats itself, such as norm(0, 1)"
            )
        is_bare = shape.is_flat and not shape.args
        own = np.array(prior_of(post).ranges[name]) if is_bare else shape.support
        wanted[name] = shape, parsed.ranges.get(name, own)
    return wanted


def _swapped(
    post: FlowDensity, old: Measure, wanted: Mapping[str, tuple[Prior, Array]]
) -> tuple[Measure, dict[str, Bound]]:
    """The new prior, and the bounds within which the density is then known."""
    parts = [part for part in old.parts if part.unknown or not old.roots_of(part) <= set(wanted)]
    ranges, bounds, periods = dict(old.ranges), dict(post.bounds), periods_of(post)
    for name, (shape, ends) in wanted.items():
        period, own = periods.get(name), ends_of(post.bounds[name])
        parts += [] if shape.is_flat else [Part.shaped(name, shape, period)]
        if period and np.ptp(ends) > (1 - 1e-5) * period:
            continue
        if not shape.is_flat:  # a distribution is cut to the old range, where it has no end itself
            ends = np.where(np.isfinite(ends), ends, ranges[name])
        ranges[name] = float(ends[0]), float(ends[1])
        # An arc of a circle may lie across its seam.
        bounds |= as_bounds({name: tuple(ends if period else overlap(name, [own, ends]))}, [name])
    new = replace(old, ranges=ranges, parts=tuple(parts), assumed=old.assumed - set(wanted))
    return new.tidied(), bounds


def _words(prior: Measure, name: str) -> str:
    if name in prior.assumed and not prior.parts_on([name]):
        return "one taken to be flat"
    parts = " × ".join(str(part.shape or part) for part in prior.parts_on([name]))
    return parts or "flat on ({:g}, {:g})".format(*prior.ranges[name])


def _reweighted(
    post: FlowDensity,
    taken: Measure,
    put: Sequence[Part],
    bounds: Mapping[str, Bound],
    names: Sequence[str],
) -> FlowDensity:
    periodic = tuple(name for name in post.periodic if bounds[name] == post.bounds[name])
    narrowed = replace(post, bounds=bounds, periodic=periodic)
    arcs = [post.names.index(name) for name in post.periodic if name not in periodic]

    def turned(x: Array, box: Array) -> Array:
        """Shift each angle by whole turns, to lie within half a period of its box."""
        x = x.copy() if arcs else x
        for i in arcs:
            start = box[i].mean() - np.ptp(post.box[i]) / 2
            x[:, i] = wrapped(x[:, i], start + np.array([0, np.ptp(post.box[i])]))
        return x

    def log_ratio(x: Array) -> Array:
        own = dict(zip(post.names, turned(x, post.box).T, strict=True))
        with np.errstate(all="ignore"):
            total = taken.log_parts(dict(zip(post.names, x.T, strict=True)), put)
            total = total - taken.log_parts(own)
        inside = ((narrowed.box[:, 0] <= x) & (x <= narrowed.box[:, 1])).all(axis=1)
        return np.where(inside & np.isfinite(total), total, -np.inf)

    target = Target(lambda x: post.log_prob(turned(x, post.box)) + log_ratio(x), bounds, periodic)
    wide = {n: (None, None) if i in arcs else b for i, (n, b) in enumerate(post.bounds.items())}
    near = quick_fit(turned(post.sample(4000, 0), narrowed.box), wide, periodic)
    try:
        start = widened(near, {1.0: 0.6, 2.0: 0.4})
        draws = draw(target, start, DRAWS_WITH_LOG_PROB, np.random.default_rng(0))
    except GaussPostError:
        raise GaussPostError(
            f"with that prior on {', '.join(names)} the posterior lies far beyond the chain, or "
            "has no finite mass; choose one that overlaps the old one, or run a new chain"
        ) from None
    size, doubts, x = post.record.effective_size or 1e4, [], turned(draws.x, post.box)
    masses = gauge(post, list(names))(x[:5000, columns_of(names, post.names)])
    mass, middle = np.quantile(masses, [_TAIL, 0.5])
    if is_extrapolated(size, mass, share=_TAIL):
        text = (
            f"the new prior on {', '.join(names)} is extrapolation: {_TAIL:.0%} of the result lies "
            f"over {as_sigma(mass):.1f}σ into the old posterior, where the chain had "
            f"{mass * size:.1f} effective samples; run a chain with the new prior, or {REFINE}"
        )
        doubts.append(Note("extrapolation", text, names))
    if draws.problem:
        text = f"the draws under the new prior did not converge: {draws.problem}"
        doubts.append(Note("sampler-not-converged", text))
    drawn = draws.x, draws.log_prob, deviations_of(post, x)
    narrowed = narrowed.with_record(notes=tuple(pulled(post.record.notes, names, middle)))
    result, note = tested_refit(narrowed, post.names, *drawn, "posterior under the new prior")
    result = noted(result.with_record(notes=(*result.record.notes, note)), *doubts)
    if post.record.effective_size is None:
        return result
    # The chain counts for as many samples as reweighting it would leave.
    mean_weight = np.mean(np.exp(log_ratio(draws.x) - draws.log_integral))
    return result.with_record(effective_size=float(np.clip(size / mean_weight, 1, size)))
