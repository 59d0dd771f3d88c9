"""The range of a derived parameter, and whether it is an angle."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .cut import Cut
from .derived import Derived
from .formula import Formula
from .names import Bound, ends_of

_OPEN = -np.inf, np.inf
_PROBES = 400


class _Span(NamedTuple):
    lower: float
    upper: float
    is_angle: bool = False
    """Whether its two ends are the same point."""


def range_of(
    name: str, derived: Derived, bounds: Mapping[str, Bound], cuts: Sequence[Cut] = ()
) -> Array:
    """The limits that the bounds and the cuts put on a fitted or a derived parameter."""
    limits = [np.array(_span(name, derived, bounds, ())[:2]), *(c.ends_of(name) for c in cuts)]
    if name in derived and (formula := derived.formula_of(name)) and formula.names:
        if len(formula.names) == 1:
            limits.append(_image(formula, ends_of(bounds[formula.names[0]])))
        limits += [limit_from(cut, name, derived, bounds) for cut in cuts]
    return np.array([np.max(limits, axis=0)[0], np.min(limits, axis=0)[1]]) + 0.0


def period_of(
    name: str, derived: Derived, bounds: Mapping[str, Bound], periodic: Collection[str]
) -> Array | None:
    """The ends of one period, for an angle in any units or an ``arctan2`` or a ``mod``."""
    span = _span(name, derived, bounds, periodic)
    return np.array(span[:2]) if span.is_angle and span.lower < span.upper else None


def wrapped(values: Array | float, ends: Array) -> Array:
    """Angles, brought into the period between the ends."""
    return (values - ends[0]) % (ends[1] - ends[0]) + ends[0]


def wrapping(formula: Formula, ends: Array) -> Formula:
    """`wrapped` as a formula."""
    lower, period = float(ends[0]), float(ends[1] - ends[0])
    if lower == 0:
        return Formula(f"mod({formula}, {period!r})")
    back, forth = "-+" if lower > 0 else "+-"
    return Formula(f"mod({formula} {back} {abs(lower)!r}, {period!r}) {forth} {abs(lower)!r}")


def rescaling(formula: Formula | None) -> tuple[str, float, float] | None:
    """The name, offset and slope, if a formula is one parameter in other units."""
    if formula is None or len(formula.names) != 1:
        return None
    x = np.array([0.0, 1.0, -1e3, 0.37, 1e3])
    y = formula({formula.names[0]: x})
    with np.errstate(all="ignore"):
        slope = y[1] - y[0]
        is_affine = np.isfinite(y).all() and np.allclose(y, y[0] + slope * x, 1e-9, 0)
    return (formula.names[0], float(y[0]), float(slope)) if is_affine and slope else None


def limit_from(cut: Cut, name: str, derived: Derived, bounds: Mapping[str, Bound]) -> Array:
    """The cut as limits on a derived name, as ``w + wa < 0`` is for ``s = w + wa``; or open."""
    ends, roots = np.array(_OPEN), sorted(derived.roots_of([name]))
    if set(roots) != derived.roots_of(cut.names):
        return ends
    rng = np.random.default_rng(0)
    x = np.column_stack([_scattered(ends_of(bounds[root]), rng) for root in roots])
    values, margins = derived.columns(x, roots, name)[:, 0], derived.margins([cut], x, roots)
    order = np.argsort(values)
    order = order[np.isfinite(values[order]) & np.isfinite(margins[order]).all(axis=1)]
    for k, margin in enumerate(margins[order].T):
        slack, is_inside = 1e-12 * np.abs(margin[1:]), margin >= 0
        rises, falls = (np.diff(margin) >= -slack).all(), (np.diff(margin) <= slack).all()
        if not (rises or falls) or is_inside.all() or not is_inside.any():
            continue
        i = np.flatnonzero(np.diff(is_inside))[0]
        inside, outside = x[order[[i + 1, i] if rises else [i, i + 1]]]
        for _ in range(60):
            middle = (inside + outside) / 2
            passes = derived.margins([cut], middle, roots)[k] >= 0
            inside, outside = (middle, outside) if passes else (inside, middle)
        typical = np.quantile(np.abs(values[order]), 0.1) + 1e-300
        edge = float(derived.columns(inside, roots, name)[0])
        ends[0 if rises else 1] = float(f"{edge:.13g}") if abs(edge) > 1e-11 * typical else 0.0
    return ends


def _scattered(ends: Array, rng: np.random.Generator) -> Array:
    """Points all over a range, at every scale where it is open."""
    if np.isfinite(ends).all():
        return rng.uniform(ends[0], ends[1], _PROBES)
    sizes = 10 ** rng.uniform(-3, 3, _PROBES)
    if np.isfinite(ends).any():
        return ends[0] + sizes if np.isfinite(ends[0]) else ends[1] - sizes
    return sizes * rng.choice([-1, 1], _PROBES)


def _image(formula: Formula, ends: Array) -> Array:
    """The exact range of a monotonic formula of one parameter. That of any other is open."""
    wide = np.unique(np.sinh(np.linspace(-14, 14, 999)).clip(*ends))
    x = np.linspace(ends[0], ends[1], 999) if np.isfinite(ends).all() else wide
    y = formula({formula.names[0]: x})
    with np.errstate(invalid="ignore"):
        if not ((np.diff(y) >= 0).all() or (np.diff(y) <= 0).all()) or y[0] == y[-1]:
            return np.array(_OPEN)
    order = 1 if y[0] < y[-1] else -1
    return np.where(np.isfinite(ends)[::order], y[[0, -1]][::order], _OPEN)


def _span(
    name: str, derived: Derived, bounds: Mapping[str, Bound], periodic: Collection[str]
) -> _Span:
    """By interval arithmetic, which gives limits that are never too narrow."""
    needed = derived.needed_for([name])
    spans = {}
    for root in needed - set(derived):
        lower, upper = ends_of(bounds.get(root, (None, None)))
        spans[root] = _Span(lower, upper, root in periodic)
    for each, function in derived.items():
        if each in needed:
            is_formula = isinstance(function, Formula)
            spans[each] = _of_formula(function, spans) if is_formula else _Span(*_OPEN)  # type: ignore
    return spans[name]


def _of_formula(formula: Formula, spans: Mapping[str, _Span]) -> _Span:
    stack: list[_Span] = []
    for step in formula.steps:
        if isinstance(step, np.ufunc):
            stack[-step.nin :] = [_applied(step, stack[-step.nin :])]
        else:
            stack.append(spans[step] if isinstance(step, str) else _Span(step, step))
    return stack[0]


def _applied(function: np.ufunc, arguments: list[_Span]) -> _Span:
    varying = [span for span in arguments if span.lower < span.upper]
    if varying and function is np.arctan2:
        return _Span(-np.pi, np.pi, True)
    if varying and function is np.mod:
        period = arguments[1]
        return _Span(0.0, period.upper, True) if 0 < period.lower == period.upper else _Span(*_OPEN)
    if varying and function is np.tan:
        return _Span(*_OPEN)
    with np.errstate(all="ignore"):
        values = function(*np.meshgrid(*map(_turning_points, arguments)))
    if not (values := values[~np.isnan(values)]).size:
        return _Span(*_OPEN)
    is_linear = function in (np.add, np.subtract, np.multiply, np.negative)
    is_linear |= function is np.divide and varying == arguments[:1]
    is_angle = is_linear and len(varying) == 1 and varying[0].is_angle
    return _Span(float(values.min()), float(values.max()), is_angle)


def _turning_points(span: _Span) -> Array:
    """Its ends, and the places inside at which one of our functions turns, jumps or begins."""
    lower, upper, _ = span
    if lower == upper:
        return np.array([lower])
    start = lower if np.isfinite(lower) else min(upper, 0.0) - 8
    quarters = (np.ceil(start / (np.pi / 2)) + np.arange(5)) * np.pi / 2
    inner = [x for x in (-1.0, 1.0, *quarters) if lower < x < upper and x]
    zeros = [-0.0] * int(lower < 0 <= upper) + [0.0] * int(lower <= 0 < upper)
    return np.array([*(end for end in (lower, upper) if end), *inner, *zeros])
