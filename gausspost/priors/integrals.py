"""Integrals of a prior: its normalisation, and its density in fewer or other parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.arrays import Array, Index
from ..parameters.cut import Cut
from ..parameters.derived import Derived
from ..parameters.formula import Formula
from ..parameters.learned import Learned
from ..parameters.names import as_bounds
from ..parameters.ranges import range_of
from .measure import Measure, Part, Range, Unknown, linked

Typical = Mapping[str, tuple[float, float]]
"""The centre and the width of each parameter in the posterior."""

_NODES = 2**16  # for one integral
_TABLE_NODES = {1: (65, 2**11), 2: (25, 2**9)}  # along each axis of a table, and for each integral
_ROWS = 2**15  # at once
_FEWEST_EFFECTIVE = 100


@dataclass(frozen=True)
class Implied:
    """The density of some names that a prior of other parameters implies.

    The names are parameters of ``inner`` or its derived ones. Its others are integrated out.
    """

    inner: Measure
    names: tuple[str, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)
    """Derived parameters of ``inner`` that are held at a value."""
    typical: Typical = field(default_factory=dict, compare=False)

    @property
    def title(self) -> str:
        hidden = [name.lstrip("_") for name in self.inner.ranges if name not in self.names]
        return f"what the prior of {', '.join(hidden)} implies"

    @property
    def changes_variables(self) -> bool:
        return any(name in self.inner.derived for name in self.names)

    @cached_property
    def solved(self) -> list[str]:
        """The derived names at whose values it is taken."""
        return [name for name in (*self.names, *self.fixed) if name in self.inner.derived]

    @cached_property
    def pivots(self) -> list[str]:
        """The parameters that are solved for. The widest ones leave the smoothest integrand."""
        from scipy.linalg import qr

        hidden = [name for name in self.inner.ranges if name not in self.names]
        if not self.solved:
            return []
        centres = {name: np.array([self.typical[name][0]]) for name in self.inner.ranges}
        widths = [_width(self.inner, name) for name in hidden]
        slopes = self._slopes(centres, hidden)[0] * np.minimum(widths, 1e100)
        slopes /= np.array([[self.typical[name][1]] for name in self.solved])
        return [hidden[i] for i in qr(np.nan_to_num(slopes), pivoting=True)[2][: len(self.solved)]]

    @cached_property
    def integrated(self) -> list[str]:
        return [name for name in self.inner.ranges if name not in (*self.names, *self.pivots)]

    @property
    def is_known(self) -> bool:
        """Whether its integrals exist, and these methods can be trusted to find them."""
        inner, derived = self.inner, self.inner.derived
        if any(part.unknown or part.is_given for part in inner.parts):
            return False
        if len(self.pivots) < len(self.solved):
            return False
        if self.integrated:
            # A learned column is known only near its chain, and Newton's method only works there.
            if any(isinstance(each, Learned) for each in derived.values()):
                return False
            if len(self.names) not in (0, *_TABLE_NODES) or not self._is_linear_or_single():
                return False
            if not all(np.isfinite(_width(inner, name)) for name in self.integrated):
                return False
        centre = np.array([[self.typical[name][0] for name in self.names]])
        return bool(np.isfinite(self.exactly(centre, 2**10)).all())

    def _is_linear_or_single(self) -> bool:
        values = {n: c + w * np.array([0.0, 0.7]) for n, (c, w) in self.typical.items()}
        if len(self.solved) < 2:
            return True
        here, there = self._slopes(values, self.pivots)
        return np.allclose(here, there, 1e-5, 0)

    def log_prob(self, x: Array) -> Array:
        if not self.integrated:
            return self.exactly(x)
        axes, table = self._table
        ends = np.array([axis[[0, -1]] for axis in axes])
        with np.errstate(divide="ignore"):
            return np.log(table(x.clip(*ends.T)))

    @cached_property
    def _table(self) -> tuple[list[Array], Any]:
        """The density on a grid over the posterior, since an integral for each point is slow."""
        from scipy.interpolate import RegularGridInterpolator

        (count, nodes), axes = _TABLE_NODES[len(self.names)], []
        bounds = as_bounds(self.inner.ranges, list(self.inner.ranges))
        for name in self.names:
            centre, width = self.typical[name]
            ends = range_of(name, self.inner.derived, bounds, self.inner.cuts)
            ends += [1e-8 * width, -1e-8 * width]  # no cell may reach across an edge
            steps = 2 * np.sinh(np.linspace(-2.6, 2.6, count))
            axes.append(np.unique((centre + width * steps).clip(*ends)))
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        values = np.exp(self.exactly(points.reshape(-1, len(axes)), nodes))
        table = values.reshape(points.shape[:-1])
        return axes, RegularGridInterpolator(axes, table, bounds_error=False, fill_value=0.0)

    def exactly(self, x: Array, nodes: int = _NODES) -> Array:
        """ln of the density at (n, k) points, with so many nodes for the integral at each."""
        total = np.zeros(len(x))
        for points, weights in self.weights(x, nodes):
            total += np.bincount(points, weights, len(x))
        with np.errstate(divide="ignore"):
            return np.log(total)

    def weights(self, x: Array, nodes: int) -> Iterator[tuple[Index, Array]]:
        """The terms of the integrals, a batch at a time, and the point that each belongs to."""
        nodes = nodes if self.integrated else 1
        drawn, log_mass, parts = _quadrature(self.inner, self.integrated, nodes)
        for start in range(0, len(x) * nodes, _ROWS):
            points, node = np.divmod(np.arange(start, min(start + _ROWS, len(x) * nodes)), nodes)
            values = {name: np.full(len(points), value) for name, value in self.fixed.items()}
            values |= {name: x[points, i] for i, name in enumerate(self.names)}
            values |= {name: each[node] for name, each in drawn.items()}
            with np.errstate(all="ignore"):
                if self.solved:
                    rows, values = self._solutions(values)
                    points = points[rows]
                log_weights = log_mass + self.inner.log_parts(values, parts) + np.zeros(len(points))
                if self.solved:
                    log_weights -= np.linalg.slogdet(self._slopes(values, self.pivots))[1]
                is_allowed = self.inner.inside(values) & (log_weights < np.inf)
                yield points, np.where(is_allowed, np.exp(log_weights), 0.0) / nodes

    def _derived_at(self, values: Mapping[str, Array]) -> Array:
        found = {name: values[name] for name in self.inner.ranges}
        for name, function in self.inner.derived.items():
            found[name] = function(found)
        return np.stack(np.broadcast_arrays(*(found[name] for name in self.solved)), axis=-1)

    def _slopes(self, values: Mapping[str, Array], along: Sequence[str]) -> Array:
        """Of the solved names, shape (n, solved, along)."""
        columns = []
        for name in along:
            step = 1e-4 * self.typical[name][1]
            ahead, behind = (
                self._derived_at({**values, name: values[name] + each}) for each in (step, -step)
            )
            columns.append((ahead - behind) / (2 * step))
        return np.stack(columns, axis=-1)

    def _solutions(self, values: dict[str, Array]) -> tuple[Index, dict[str, Array]]:
        """The pivots that give the solved names their values, and the row that each solves."""
        aims = np.column_stack([values[name] for name in self.solved])
        rows, brackets = np.arange(len(aims)), None
        if len(self.solved) == 1:  # there may be several, as for a square
            rows, start, brackets = self._crossings(values, aims[:, 0])
            x = start[:, None]
        else:
            x = np.tile([self.typical[name][0] for name in self.pivots], (len(aims), 1))
        values, aims = {name: each[rows] for name, each in values.items()}, aims[rows]
        widths = np.array([self.typical[name][1] for name in self.solved])
        for attempt in range(40):
            values |= dict(zip(self.pivots, x.T, strict=True))
            gaps = self._derived_at(values) - aims
            if not (np.abs(gaps) > (1e-10 if attempt < 10 else 1e-7) * widths).any():
                break
            slopes = np.nan_to_num(self._slopes(values, self.pivots))
            if brackets is None:
                x = x - (np.linalg.pinv(slopes) @ gaps[..., None])[..., 0]
            else:
                x = _bracketed_step(x, x - gaps / slopes[:, 0], gaps, brackets)
        found = (np.abs(gaps) < 1e-5 * widths).all(axis=1)
        return rows[found], {name: each[found] for name, each in values.items()}

    def _crossings(self, values: dict[str, Array], aim: Array) -> tuple[Index, Array, Array]:
        """For each place where the one solved name passes its aim: the row, a start, a bracket."""
        (pivot,), is_learned = self.pivots, self.inner.derived.formula_of(self.solved[0]) is None
        (centre, width), ends = self.typical[pivot], np.array(self.inner.ranges[pivot])
        reach = 2.5 if is_learned else 11
        scan = centre + width * np.sinh(np.linspace(-reach, reach, 24))
        if np.isfinite(ends).all() and not is_learned:
            scan = np.r_[scan, np.linspace(ends[0], ends[1], 13)]
        scan = np.unique(np.r_[scan, [0.0] * (not is_learned)].clip(*ends))
        spread = {name: each[:, None] for name, each in values.items()}
        gaps = self._derived_at(spread | {pivot: scan[None]})[..., 0] - aim[:, None]
        is_above = gaps > 0
        rows, i = np.nonzero(np.diff(is_above) & ~np.isnan(gaps[:, 1:] + gaps[:, :-1]))
        share = np.nan_to_num(gaps[rows, i] / (gaps[rows, i] - gaps[rows, i + 1]), nan=0.5)
        brackets = np.where(is_above[rows, i], scan[[i + 1, i]], scan[[i, i + 1]])
        return rows, scan[i] + share * (scan[i + 1] - scan[i]), brackets


def _bracketed_step(x: Array, newton: Array, gaps: Array, brackets: Array) -> Array:
    """Newton's step, or bisection where that leaves the bracket, which is narrowed in place."""
    brackets[:] = np.where([gaps[:, 0] <= 0, gaps[:, 0] > 0], x[:, 0], brackets)
    is_inside = (newton[:, 0] - brackets[0]) * (newton[:, 0] - brackets[1]) <= 0
    return np.where(is_inside, newton[:, 0], brackets.mean(axis=0))[:, None]


def _own_part(measure: Measure, name: str) -> Part | None:
    """The distribution that a parameter can be drawn from, if it has one."""
    plain = (p for p in measure.parts if p.shape and p.names == (name,) and not p.density.period)
    return next(plain, None)


def _quantiles(measure: Measure, name: str, shares: Array) -> Array:
    part, (lower, upper) = _own_part(measure, name), measure.ranges[name]
    if part is None:
        return lower + shares * (upper - lower)
    return part.density.prior.quantiles(shares, np.array([lower, upper]))


def _width(measure: Measure, name: str) -> float:
    """Of a parameter's own prior. It is infinite for a flat one with an open end."""
    if _own_part(measure, name) is None:
        return float(np.ptp(measure.ranges[name])) / 2
    return float(np.ptp(_quantiles(measure, name, np.array([0.25, 0.75]))))


def _log_mass(measure: Measure, name: str) -> float:
    part, ends = _own_part(measure, name), np.array(measure.ranges[name])
    return part.density.prior.log_mass(ends) if part else float(np.log(np.ptp(ends)))


def _quadrature(
    measure: Measure, names: Sequence[str], nodes: int
) -> tuple[dict[str, Array], float, list[Part]]:
    """Even draws from the names' own priors, ln of those priors' mass, and the other parts."""
    shares = (np.arange(nodes)[:, None] + 0.5) / nodes
    if len(names) > 1:
        from scipy.stats import qmc

        shares = qmc.Sobol(len(names), rng=np.random.default_rng(0)).random(nodes)
    drawn = {name: _quantiles(measure, name, shares[:, i]) for i, name in enumerate(names)}
    used = [_own_part(measure, name) for name in names]
    rest = [part for part in measure.parts if not any(part is each for each in used)]
    return drawn, sum(_log_mass(measure, name) for name in names), rest


def log_norm(piece: Measure) -> tuple[float, str]:
    """ln of the integral of one of a prior's `Measure.pieces`; or zero, and why it is unknown."""
    names = ", ".join(piece.ranges)
    if unknown := [part for part in piece.parts if part.unknown]:
        return 0.0, f"the prior of {names} is not fully known ({unknown[0]})"
    if any(part.is_given for part in piece.parts):
        return 0.0, ""
    flat, fixed, typical = _flattened(piece)
    for name in flat.ranges.keys() - typical.keys() if fixed else ():
        typical[name] = float(_quantiles(flat, name, np.array([0.5]))[0]), _width(flat, name)
    whole = Implied(flat, (), fixed, typical)
    if improper := [n for n in whole.integrated if not np.isfinite(_log_mass(flat, n))]:
        return 0.0, f"the flat prior of {improper[0].lstrip('_')} has no stated width"
    if len(flat.ranges) == 1 and not (flat.cuts or _quadrature(flat, whole.integrated, 1)[2]):
        return _log_mass(flat, *flat.ranges), ""
    if whole.is_known:
        weights = np.concatenate([each for _, each in whole.weights(np.empty((1, 0)), _NODES)])
        if not whole.integrated or weights.sum() ** 2 > _FEWEST_EFFECTIVE * (weights @ weights):
            return float(np.log(weights.sum())), ""
    what = "share of the cuts" if piece.cuts else "normalisation"
    return 0.0, f"the prior's {what} on {names} is unknown"


def log_density_at(piece: Measure, point: Mapping[str, float]) -> float:
    """ln of a prior, not normalised, at one point, with every integral worked out for it."""
    values = piece.values_at({name: np.array([x]) for name, x in point.items()}, piece.parts)
    total = 0.0 if np.all(piece.inside(values)) else -np.inf
    for part in (part for part in piece.parts if not part.unknown):
        if isinstance(part.density, Implied):
            part = Part(_Exactly(part.density), part.inputs)
        total += float(np.ravel(part.at(values))[0])
    return total


@dataclass(frozen=True)
class _Exactly:
    implied: Implied

    def log_prob(self, x: Array) -> Array:
        """A point on an edge takes the density just inside it."""
        centres, widths = np.array([self.implied.typical[n] for n in self.implied.names]).T
        return self.implied.exactly(x + 1e-8 * widths * np.sign(centres - x))


def _flattened(measure: Measure) -> tuple[Measure, dict[str, float], dict[str, Any]]:
    """With the hidden parameters of its `Implied` parts brought back, under unused names.

    Also the derived parameters that those hold fixed, and what is typical of the hidden ones.
    """
    ranges, cuts, parts = dict(measure.ranges), list(measure.cuts), []
    functions, assumed = dict(measure.derived), set(measure.assumed)
    fixed: dict[str, float] = {}
    typical: dict[str, Any] = {}
    for part in measure.parts:
        if not isinstance(implied := part.density, Implied):
            parts.append(part)
            continue
        taken, new = {*ranges, *functions}, {}
        for name in (*implied.inner.ranges, *implied.inner.derived):
            new[name] = f"_{name.lstrip('_')}"
            while new[name] in taken:
                new[name] = f"_{new[name]}"
            taken.add(new[name])
        shown = {new[name]: each for name, each in zip(implied.names, part.inputs, strict=True)}
        inner = implied.inner.renamed(new)
        inner = inner.substituted({n: each for n, each in shown.items() if n in inner.ranges})
        ranges |= {name: ends for name, ends in inner.ranges.items() if name not in shown}
        functions |= dict(inner.derived)
        parts += inner.parts
        cuts += [cut for cut in inner.cuts if cut.names]
        assumed |= inner.assumed - set(shown)
        fixed |= {new[name]: value for name, value in implied.fixed.items()}
        typical |= {new[name]: each for name, each in implied.typical.items() if name in new}
        for name, given in shown.items():
            if outer := given.bare_name:
                typical[outer] = typical[name]
            if name not in inner.derived:
                continue
            if not given.names:
                fixed[name] = given({})
            elif outer in ranges:  # so that parameter is a function of the hidden ones
                functions[outer] = Formula.named(name)
                if np.isfinite(ends := np.array(ranges.pop(outer))).any():
                    cuts.append(Cut.between(outer, ends))
            else:
                parts.append(Part(Unknown(str(part), "implied"), part.inputs))
    flat = Measure(ranges, tuple(parts), tuple(cuts), _in_order(functions), frozenset(assumed))
    return flat, fixed, typical


def _in_order(functions: dict[str, Any]) -> Derived:
    """Sort derived parameters so that each comes after those that it depends on."""
    from graphlib import TopologicalSorter

    order = TopologicalSorter({name: each.names for name, each in functions.items()}).static_order()
    return Derived({name: functions[name] for name in order if name in functions})


def marginal_of(
    measure: Measure, ranges: Mapping[str, Range], derived: Derived, typical: Typical
) -> Measure:
    """The prior of the names in ``ranges``, which are its own or among the ``derived`` ones.

    A derived name takes its range from there, and any other keeps its own.
    """
    if set(ranges) == set(measure.ranges):
        return measure
    more = {n: f for n, f in derived.only(ranges).items() if n not in measure.ranges}
    whole = replace(measure, derived=_in_order({**more, **measure.derived}))
    flat, fixed, hidden_typical = _flattened(whole)
    typical, kept = {**hidden_typical, **typical}, {name for name in ranges if name in flat.ranges}
    changed = [name for name in (*ranges, *fixed) if name not in kept]
    users: list[Part | Cut] = [*flat.parts, *flat.cuts]
    reached = [*map(flat.roots_of, users), *(flat.derived.roots_of([name]) for name in changed)]
    result = flat.only(kept)
    parts, assumed = list(result.parts), set(result.assumed)
    for hidden in linked(roots - kept for roots in reached):
        own = [name for name in changed if flat.derived.roots_of([name]) & hidden]
        touched = hidden.union(*(roots for roots in reached if roots & hidden))
        if not (names := tuple(name for name in ranges if name in touched or name in own)):
            continue
        inner = _inner(flat, hidden, touched, own)
        held = {name: value for name, value in fixed.items() if name in own}
        known = {n: typical.get(n, (0.0, 1.0)) for n in (*inner.ranges, *own)}
        parts += _implied_parts(Implied(inner, names, held, known))
        assumed |= set(own) - set(held) if inner.assumed & hidden else set()
    own_ranges = {name: measure.ranges.get(name, ends) for name, ends in ranges.items()}
    return Measure(own_ranges, tuple(parts), result.cuts, result.derived, frozenset(assumed))


def _inner(flat: Measure, hidden: set[str], touched: set[str], own: list[str]) -> Measure:
    """The parts and cuts that depend on some hidden parameters."""
    inner = flat.only(touched)
    return replace(
        inner,
        parts=tuple(inner.parts_on(hidden)),
        cuts=tuple(cut for cut in inner.cuts if flat.roots_of(cut) & hidden),
        derived=flat.derived.only([*inner.derived, *own]),
    )


def _implied_parts(implied: Implied) -> list[Part]:
    if implied.is_known:
        return [Part.on(implied, implied.names)]
    inner, kinds = implied.inner, {p.unknown.kind for p in implied.inner.parts if p.unknown}
    if implied.changes_variables:
        return [Part.on(Unknown(implied.title, "implied"), implied.names)]
    texts = [*(str(part) for part in inner.parts if part.unknown), *map(str, inner.cuts)]
    text = "; ".join(texts) or implied.title
    return [Part.on(Unknown(text, "cut" if kinds == {"cut"} else "further"), implied.names)]
