"""Deciding where a fitted power map turns into a straight line."""

from dataclasses import replace

import numpy as np

from ..density.flow import Flow
from ..density.maps import ArcsinhBoxCox, BoxCox, Curve, Elementwise, FamilyCurve
from ..numerics.arrays import Array
from ..samples.rows import Rows


def trimmed(flow: Flow, rows: Rows) -> Flow:
    """The same density on the rows, with each power map linear from the outermost row on.

    While it is fitted, a map's range is a little wider, to keep its pole off the rows. The pole
    may then sit at the very end of that range, and the slope there is no guide to the tail.
    """
    maps, y, done = list(flow.maps), np.ascontiguousarray(rows.x.T), 0
    for k, step in enumerate(flow.maps):
        if isinstance(step, Elementwise) and any(map(power_map_of, step.curves)):
            y, done = Flow(flow.maps[done:k], flow.base).forward(y)[0], k
            maps[k] = Elementwise(tuple(map(_trimmed, step.curves, y)))
    return replace(flow, maps=tuple(maps))


def power_map_of(curve: Curve | None) -> BoxCox | None:
    """The built-in Box-Cox or ABC map of a curve, if that is what it is."""
    family = curve.family if isinstance(curve, FamilyCurve) else None
    return (
        family if isinstance(family, BoxCox) and type(family) in (BoxCox, ArcsinhBoxCox) else None
    )


def _trimmed(curve: Curve | None, values: Array) -> Curve | None:
    if not isinstance(curve, FamilyCurve) or (power := power_map_of(curve)) is None:
        return curve
    lower = power.lower if 0 in curve.pins else max(power.lower, values.min())
    upper = power.upper if 1 in curve.pins else min(power.upper, values.max())
    if not lower < 0 < upper:
        return curve
    kappa = power.shape[0]
    log_ratio = np.log1p(kappa * upper) - np.log1p(kappa * lower)
    return FamilyCurve(type(power)([log_ratio, *power.params[1:]], lower, upper), curve.pins)
