"""Deciding how a fitted flow behaves beyond the samples."""

from dataclasses import replace
from itertools import repeat

import numpy as np

from ..density.flow import Flow
from ..density.maps import (
    Autoregressive,
    BoxCox,
    Curve,
    Elementwise,
    FamilyCurve,
    HeavyTail,
    LightTail,
)
from ..numerics.arrays import Array
from ..parameters.names import box_of
from ..samples.rows import Rows
from . import settings
from .steps.curves import power_map_of
from .steps.prefix import FlowPrefix


def trimmed(flow: Flow, rows: Rows, is_sure: bool = False) -> Flow:
    """The same density on the rows, with each power map linear from the outermost row on.

    While it is fitted, a map's range is a little wider, to keep its pole off the rows. The pole
    may then sit at the very end of that range, and the slope there is no guide to the tail.
    If ln P has made its shape sure, it goes on somewhat further.
    """
    maps, y, done = list(flow.maps), _spanned(rows), 0
    for k, step in enumerate(flow.maps):
        if isinstance(step, Elementwise) and any(map(power_map_of, step.curves)):
            y, done = Flow(flow.maps[done:k], flow.base).forward(y)[0], k
            maps[k] = Elementwise(tuple(map(_trimmed, step.curves, y, repeat(is_sure))))
    return replace(flow, maps=tuple(maps))


def with_wider_ranges(flow: Flow) -> Flow:
    """The same density on the rows, with its polynomials going on past them before they level."""
    further = settings.FURTHER[0] * np.array([-1, 1])
    maps = (
        replace(step, ranges=step.ranges + further) if isinstance(step, Autoregressive) else step
        for step in flow.maps
    )
    return replace(flow, maps=tuple(maps))


def with_heavy_tails(flow: Flow, start: FlowPrefix, sigmas: float) -> Flow:
    """Make ln q fall slowly beyond both the rows and ``sigmas`` widths of the base."""
    y = flow.forward(_spanned(start.rows))[0]
    width = np.sqrt(np.einsum("kii->ki", flow.base.covariances))
    main = flow.base.weights > settings.MAIN_COMPONENT
    reach = flow.base.means[main] + sigmas * width[main] * np.array([-1, 1])[:, None, None]
    knees = np.column_stack([np.vstack([y.T, reach[0]]).min(0), np.vstack([y.T, reach[1]]).max(0)])
    knees = np.where(np.isfinite(flow.base.truncation), [-np.inf, np.inf], knees)
    # Toward a bound that was opened, a heavy tail would be a spike.
    is_opened = np.array([flow.unboxes(i) for i in range(len(y))])[:, None]
    is_bounded = np.isfinite(box_of(start.rows.chain.bounds)) | np.isfinite(start.truncation)
    knees = np.where(is_opened & is_bounded, [-np.inf, np.inf], knees)
    curves = (
        HeavyTail((lower, upper), float(spread)) if np.isfinite([lower, upper]).any() else None
        for (lower, upper), spread in zip(knees.tolist(), flow.base.weights @ width, strict=True)
    )
    layer = Elementwise(tuple(curves))
    return replace(flow, maps=(*flow.maps, layer)) if layer.active else flow


def with_light_tails(flow: Flow, rows: Rows) -> Flow:
    """The same density on the rows, with a light tail where rare draws would land far beyond them.

    Maps that each extrapolate a little can together throw a draw a million widths out. Draws that
    are too rare to meet by chance are found by widening the base, and weighted back.
    """
    rng, base, x = np.random.default_rng(0), flow.base, _spanned(rows)
    factor = 1 + min(0.5, 2 / np.sqrt(len(x)))
    wide = replace(base, factors=base.factors / factor)
    y = wide.sample(settings.WILD_DRAWS, rng)
    weights = np.exp(base.log_prob(y) - wide.log_prob(y)) / settings.WILD_DRAWS
    draws = np.nan_to_num(flow.inverse(y), nan=np.inf).clip(-1e100, 1e100)
    centres = rows.weights @ rows.x
    shares = rows.weights[:, None] * (rows.x - centres) ** 2
    variances, curves = shares.sum(axis=0), []
    for i, (bounds, spread) in enumerate(
        zip(box_of(rows.chain.bounds), variances**0.5, strict=True)
    ):
        knees = np.array([x[i].min() - spread, x[i].max() + spread])
        is_far = (draws[i] < knees[0]) | (draws[i] > knees[1])
        beyond = weights[is_far] @ (draws[i, is_far] - centres[i]) ** 2
        # If the outermost sample carries much of the variance, the tail is truly that heavy.
        is_wild = beyond > max(settings.WILD_SHARE * variances[i], 30 * shares[:, i].max())
        lower, upper = np.where(np.isfinite(bounds), [-np.inf, np.inf], knees).tolist()
        is_open = np.isinf(bounds).any()
        curves.append(LightTail((lower, upper), float(spread / 2)) if is_wild and is_open else None)
    layer = Elementwise(tuple(curves))
    return replace(flow, maps=(layer, *flow.maps)) if layer.active else flow


def with_parent(flow: Flow, rows: Rows) -> Flow:
    """With the Gaussian of all the rows as one more component, to fill the gaps between many."""
    base, parent = flow.base, FlowPrefix.of(rows, flow.maps).expectation.single()
    share = min(1 / rows.effective_size, 0.01)
    both = replace(
        base,
        weights=np.r_[base.weights * (1 - share), share],
        means=np.vstack([base.means, parent.means]),
        factors=np.vstack([base.factors, parent.factors]),
    )
    return replace(flow, base=both)


def _spanned(rows: Rows) -> Array:
    return np.ascontiguousarray(rows.spanned.T)


def _trimmed(curve: Curve | None, values: Array, is_sure: bool) -> Curve | None:
    if not isinstance(curve, FamilyCurve) or (power := power_map_of(curve)) is None:
        return curve
    lower = power.lower if 0 in curve.pins else max(power.lower, values.min())
    upper = power.upper if 1 in curve.pins else min(power.upper, values.max())
    if not lower < 0 < upper:
        return curve
    if is_sure:
        lower = lower if 0 in curve.pins else _further(power, lower)
        upper = upper if 1 in curve.pins else _further(power, upper)
    kappa = power.shape[0]
    log_ratio = np.log1p(kappa * upper) - np.log1p(kappa * lower)
    return FamilyCurve(type(power)([log_ratio, *power.params[1:]], lower, upper), curve.pins)


def _further(power: BoxCox, end: float) -> float:
    """As far past the end as the map can go before it has moved or bent by much."""
    x = end * np.r_[1, 1 + np.geomspace(1e-3, 3, 60)]
    with np.errstate(all="ignore"):
        y, log_slope = power.transform(x)
    is_near = (abs(y - y[0]) < settings.FURTHER[0]) & (
        abs(log_slope - log_slope[0]) < settings.FURTHER[1]
    )
    return float(x[max(np.cumprod(is_near).sum() - 1, 0)])
