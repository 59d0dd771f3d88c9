"""Taking a run's prior out of its posterior, and putting another in."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity, Points
from ..density.points import as_points
from ..errors import GaussPostError, option, spelled
from ..fitting.quick_fit import quick_fit, widened
from ..notes import Note, info, spread, warn
from ..numerics.arrays import Array
from ..parameters.names import as_bounds, ends_of, overlap
from ..priors.parsing import parse_prior
from ..priors.prior import FLAT, Prior
from ..samplers.tempering import Target, draw
from ..trust.coverage import as_sigma, mass_beyond
from .marginalise import DRAWS, deviations_of, refit

_TAIL = 0.02  # a share of the result that may rest on the fit alone, and hardly move a width
_FEWEST_BEYOND = 1  # effective samples of the chain, further out than that share begins


def _unknown_doubts(post: FlowDensity, names: Iterable[str]) -> list[Note]:
    if not (unknown := post.record.unknown_priors(names)):
        return []
    text = (
        f"the prior that the run had on {', '.join(unknown)} is not known, so it stays in; fit the "
        "sampled parameters, from files that state their priors"
    )
    return [Note("prior-unknown", text, unknown)]


def log_likelihood(post: FlowDensity, x: Points) -> Any:
    points, origin = as_points(x, post.names), post.record.origin
    warn(*_unknown_doubts(post, post.names))
    if origin.other_priors:
        text = f"ln L still holds the further priors of its run: {'; '.join(origin.other_priors)}"
        warn(Note("prior-unknown", text))
    total = post.log_prob(points)
    with np.errstate(all="ignore"):
        for i, name in enumerate(post.names):
            if not (prior := origin.priors.get(name, FLAT)).is_flat:
                total = total - prior.log_pdf(points[..., i])
    total = np.where(np.isfinite(total), total, -np.inf)
    return total if total.ndim else float(total)


def with_prior(post: FlowDensity, given: Any) -> FlowDensity:
    """A fit to draws from posterior × new prior / old prior, and to their exact ln P."""
    new, bounds, doubts = _parsed(post, given)
    origin, doubts = post.record.origin, [*doubts, *_unknown_doubts(post, new)]
    old = {name: origin.priors.get(name, FLAT) for name in new}
    changed = [
        name
        for name, prior in new.items()
        if bounds[name] != post.bounds[name]
        or not (prior == old[name] or (prior.is_flat and old[name].is_flat))
    ]
    notes = [
        info(
            f"the prior on {name} is {new[name]} in place of "
            + (str(old[name]) if name in origin.priors else "one taken to be flat")
        )
        for name in changed
    ]
    warn(*doubts)
    if changed:
        post = _reweighted(post, {name: (old[name], new[name]) for name in changed}, bounds)
    known = {name: prior for name, prior in new.items() if not post.record.unknown_priors([name])}
    further = [f"{new[name]} on {name}" for name in new if name not in known]
    origin = replace(
        origin,
        priors={**origin.priors, **known},
        other_priors=(*origin.other_priors, *further),
        stated_log_z=None if changed else origin.stated_log_z,
    )
    return post.with_record(
        origin=origin, notes=(*spread(post.record.notes, changed), *notes, *doubts)
    )


def _parsed(post: FlowDensity, given: Any) -> tuple[dict[str, Prior], dict[str, Any], list[Note]]:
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
    parsed = parse_prior(given, post.names, False, lambda _: None)
    new, bounds, doubts = {}, dict(post.bounds), []
    for name, prior in parsed.singles.items():
        if prior.custom is not None:
            raise GaussPostError(
                f"the prior of {name!r} could not be recorded; give a frozen distribution of "
                "scipy.stats itself, such as norm(0, 1)"
            )
        own, ends = ends_of(bounds[name]), parsed.ranges.get(name, prior.support)
        new[name] = FLAT if prior.is_flat else prior
        bounds |= as_bounds({name: tuple(overlap(name, [own, ends]))}, [name])
        is_past = np.isfinite(ends) & np.array([ends[0] < own[0], ends[1] > own[1]])
        for end in own[is_past & post.active_bounds[post.names.index(name)]]:
            text = (
                f"the new prior on {name} reaches past {end:g}, where the chain ends at a bound, "
                f"so the result is cut there; run a chain with wider {option('bounds')}"
            )
            doubts.append(Note("extrapolation", text, [name]))
    return new, bounds, doubts


def _reweighted(
    post: FlowDensity, swaps: Mapping[str, tuple[Prior, Prior]], bounds: Mapping[str, Any]
) -> FlowDensity:
    columns = [post.names.index(name) for name in swaps]

    def log_ratio(x: Array) -> Array:
        total = np.zeros(len(x))
        with np.errstate(all="ignore"):
            for i, (name, (old, new)) in zip(columns, swaps.items(), strict=True):
                lower, upper = ends_of(bounds[name])
                total += new.log_pdf(x[:, i]) - old.log_pdf(x[:, i])
                total[(x[:, i] < lower) | (x[:, i] > upper)] = -np.inf
        return np.where(np.isfinite(total), total, -np.inf)

    periodic = [name for name in post.periodic if bounds[name] == post.bounds[name]]
    target = Target(lambda x: post.log_prob(x) + log_ratio(x), bounds, periodic)
    near = quick_fit(post.sample(4000, 0), post.bounds, post.periodic)
    try:
        draws = draw(target, widened(near, {1.0: 0.6, 2.0: 0.4}), DRAWS, np.random.default_rng(0))
    except GaussPostError:
        raise GaussPostError(
            f"with that prior on {', '.join(swaps)} the posterior lies far beyond the chain, or "
            "has no finite mass; choose one that overlaps the old one, or run a new chain"
        ) from None
    size, doubts = post.record.effective_size or 1e4, []
    mass = mass_beyond(post, list(swaps), draws.x[:5000, columns], _TAIL)
    if mass * size < _FEWEST_BEYOND:
        text = (
            f"the new prior on {', '.join(swaps)} is extrapolation: {_TAIL:.0%} of the result lies "
            f"over {as_sigma(mass):.1f}σ into the old posterior, where the chain had "
            f"{mass * size:.1f} effective samples; run a chain with the new prior"
        )
        doubts.append(Note("extrapolation", text, swaps))
    if draws.problem:
        text = f"the draws under the new prior did not converge: {draws.problem}"
        doubts.append(Note("sampler-not-converged", text))
    what = "posterior under the new prior"
    narrowed = replace(post, bounds=bounds, periodic=tuple(periodic))
    result = refit(
        narrowed,
        post.names,
        draws.x,
        draws.log_prob,
        deviations_of(post, draws.x),
        what,
        doubts,
        quiet=True,
    )
    if post.record.effective_size is None:
        return result
    # The chain counts for as many samples as reweighting it would leave.
    mean_weight = np.mean(np.exp(log_ratio(draws.x) - draws.log_integral))
    return result.with_record(effective_size=float(np.clip(size / mean_weight, 1, size)))
