"""Finding where the samples end sharply although no bound or cut is declared there.

A straight edge, along one parameter or across several, becomes a soft wall in the flow. An edge
that no map can line up with an axis, such as one in a derived parameter, becomes a cut.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..errors import option, spelled
from ..notes import Note, info
from ..numerics.arrays import Array, Index
from ..parameters.cut import Cut
from ..parameters.derived import Derived
from ..parameters.formula import Formula, quoted
from ..parameters.names import Bound, box_of, ends_of
from ..samples.chain import Chain
from ..samples.edges import edge_size, ends_sharply, outer_share, reached, spacing_at_top
from ..samples.rows import Rows

_ROWS = 20_000
_PROBES = 2000
_JITTER = 0.25  # σ, by which a probe is moved from its row
_MOST_PARAMETERS = 40  # in more there are too many pairs
_PAIRS = 6  # that are searched closely
_ANGLES = np.pi * (np.arange(8) + 0.5) / 8
_CUT_MARGIN = (3, 4)  # spacings of the samples; the true edge is past the first once in 20 chains


class Edge(NamedTuple):
    """No sample has a larger ``sign`` × ``formula`` than ``last``."""

    formula: str
    sign: int
    last: float
    spacing: float
    """Between the samples beside it."""
    normal: Array | None = None
    """The coefficients of ``sign`` × ``formula``, if it is linear in the fitted parameters."""
    axis: int | None = None
    """The coordinate of the flow that gets its soft wall. With none, it needs a cut."""

    def place(self, least: float = 0.0, most: float = 8.0) -> float:
        """The roundest value of the formula that lies so many spacings past the last sample."""
        low, high = self.last + least * self.spacing, self.last + most * self.spacing
        unit = 10.0 ** np.ceil(np.log10(abs(low) + abs(high)))
        while np.ceil(low / unit) * unit > high:
            unit /= 10
        return float(f"{self.sign * np.ceil(low / unit) * unit + 0.0:.12g}")

    def limit(self, *margins: float) -> str:
        return f"{self.formula} {'<' if self.sign > 0 else '>'} {self.place(*margins):.12g}"

    def as_cut(self) -> Cut:
        return Cut.of(self.limit(*_CUT_MARGIN))


class EdgeSearch:
    """Tests directions for an edge that the declared limits and the edges so far do not explain.

    Probes are rows moved by a small random step. Those that break a known limit are dropped, so
    a new edge is one that many of the others still cross.
    """

    def __init__(
        self,
        rows: Rows,
        derived: Derived = Derived(),  # noqa: B008
        cuts: Sequence[Cut] = (),
        stated: Mapping[str, Bound] | None = None,
    ) -> None:
        """With the limits that are ``stated`` for them, it searches derived parameters too."""
        self.all, self.rows, self.chain = rows, rows.thinned(_ROWS), rows.chain
        rng, x, box = np.random.default_rng(0), self.rows.x, box_of(self.chain.bounds)
        self.some = x[rng.choice(len(x), _PROBES, p=self.rows.weights)]
        steps = (self.some - rng.permutation(self.some)) * (_JITTER / np.sqrt(2))
        probes = np.vstack([self.some + steps, self.some - steps])
        probes = probes[((box[:, 0] <= probes) & (probes <= box[:, 1])).all(axis=1)]
        self.probes = probes[derived.inside(cuts, probes, self.chain.names)]
        self.least = max(0.1 * outer_share(self.rows) * 2 * _PROBES, 2)
        """How many probes must cross an edge."""
        self.found: list[Edge] = []
        self.stated: list[Cut] = []
        """Those of the stated limits that the samples reach."""
        self.is_free = [name not in self.chain.periodic for name in self.chain.names]
        """For each coordinate, whether a wall across several may take its place."""
        self.shear, self.ends = np.eye(x.shape[1]), box.copy()
        for i, name in enumerate(self.chain.names):
            if name not in self.chain.periodic:
                self._along_axis(i, box[i])
        functions = {
            name: partial(_value_of, derived, self.chain.names, name)
            for name in (() if stated is None else derived)
        }
        for name, bounds in (stated or {}).items():
            if name in functions:
                self._at_stated(name, functions[name], ends_of(bounds))
        if 1 < x.shape[1] <= _MOST_PARAMETERS and outer_share(self.rows):
            sides = [normal for pair in self._suspect_pairs() for normal in self._sides(pair)]
            sides += self._across_many(
                np.flatnonzero(~np.isin(self.chain.names, self.chain.periodic))
            )
            # On a thin ridge several pairs show the same edge. A plain sum is the likeliest cut.
            for normal in sorted(sides, key=lambda normal: abs(normal).sum() != 2):
                self._along_line(normal)
        for name, sign in product(functions, (-1, 1)):
            if edge := self._try(quoted(name), sign, partial(functions[name], sign=sign)):
                self.found.append(edge)

    def _try(self, formula: str, sign: int, along: Callable[[Array], Array]) -> Edge | None:
        """The edge at the top of ``along(x)``, if there is a new one."""
        values = along(self.rows.x)
        is_past = along(self.probes) > values.max()
        if is_past.sum() < self.least or not ends_sharply(self.rows, values):
            return None
        self.probes = self.probes[~is_past]
        last = float(along(self.all.spanned).max())
        return Edge(formula, sign, last, spacing_at_top(self.rows, values))

    def _along_axis(self, i: int, bounds: Array) -> None:
        is_met = np.zeros(2, dtype=bool)
        if np.isfinite(bounds).any():
            is_met = reached(self.all, self.all.x[:, i], bounds, self.all.spanned[:, i])
        for sign in np.array([-1, 1])[~is_met].tolist():
            normal = sign * np.eye(len(self.shear))[i]
            if edge := self._try(quoted(self.chain.names[i]), sign, normal.__rmatmul__):
                self.found.append(edge._replace(normal=normal, axis=i))
                self.is_free[i], self.ends[i, int(sign > 0)] = False, sign * edge.last
        self.is_free[i] &= not is_met.any()

    def _suspect_pairs(self) -> list[list[int]]:
        """Those in whose plane the most probes lie beyond all the rows, in some direction."""
        centre, spread = self.some.mean(axis=0), self.some.std(axis=0) + 1e-300
        seen, probes = (((x - centre) / spread).T.astype("f4") for x in (self.some, self.probes))
        columns = [i for i, name in enumerate(self.chain.names) if name not in self.chain.periodic]
        correlations, counts = (seen @ seen.T / _PROBES).clip(-0.999999, 0.999999), {}
        for i, j in combinations(columns, 2):
            across = np.sin(_ANGLES) / np.sqrt(1 - correlations[i, j] ** 2)
            normals = np.c_[np.cos(_ANGLES) - correlations[i, j] * across, across].astype("f4")
            along, moved = normals @ seen[[i, j]], normals @ probes[[i, j]]
            past = moved > along.max(axis=1)[:, None], moved < along.min(axis=1)[:, None]
            counts[i, j] = max(each.sum(axis=1).max() for each in past)
        ranked = sorted(counts, key=lambda pair: -counts[pair])[:_PAIRS]
        return [list(pair) for pair in ranked if counts[pair] > self.least / 2]

    def _along_line(self, normal: Array) -> None:
        columns = np.flatnonzero(normal).tolist()
        # The best of many lines also passes for a curved or blurred edge, but not at its very end.
        values, share = self.rows.x @ normal, outer_share(self.rows)
        near, far = values.max() - self.rows.quantiles(values, [1 - share / 8, 1 - share])
        is_plain = bool(np.isin(abs(normal), (0, 1)).all())
        if near > far / 4 or not ends_sharply(self.rows, values, is_searched=not is_plain):
            return
        earlier = (self.rows.x @ edge.normal for edge in self.found if edge.normal is not None)
        if not is_plain and any(np.corrcoef(values, each)[0, 1] > 0.95 for each in earlier):
            return
        # The tip of a funnel, where it meets a bound, is sharp along every line through it.
        outer = self.rows.x[values > values.max() - far / 3]
        for k in columns:
            gaps = abs(outer[:, k, None] - self.ends[k]) / self.some[:, k].std()
            if ((gaps < 0.1).mean(axis=0) > 0.5).any():
                return
        sign, names = int(normal[columns[0]]), [quoted(name) for name in self.chain.names]
        formula = names[columns[0]]
        for k in columns[1:]:
            factor = "" if abs(normal[k]) == 1 else f"{abs(normal[k]):.6g} * "
            formula += f" {'+' if sign * normal[k] > 0 else '-'} {factor}{names[k]}"
        if edge := self._try(formula, sign, normal.__rmatmul__):
            # A plane through several rows is less sure than the last row along a known line.
            spacing = edge.spacing * max(len(columns) / 3, 1)
            axis = self._axis_for(normal, columns)
            # A cut makes the density zero, so an odd one needs more than the end of a ridge.
            is_long = (outer.std(axis=0) > 0.3 * self.some.std(axis=0))[columns].all()
            if axis is not None or is_long or is_plain:
                self.found.append(edge._replace(spacing=spacing, normal=normal, axis=axis))

    def _across_many(self, columns: Index) -> Iterator[Array]:
        """The face of the rows' outline opposite their skew, if it spans three columns or more."""
        from scipy.optimize import linprog

        if len(columns) < 3:
            return
        rows, most = self.rows, outer_share(self.rows) * edge_size(self.rows) / 5
        x = rows.x[:, columns] - rows.weights @ rows.x[:, columns]
        x /= (spreads := np.sqrt(rows.weights @ x**2))
        covariance = (x.T * rows.weights) @ x
        radii = np.einsum("nd,nd->n", x @ np.linalg.pinv(covariance), x).clip(max=5 * len(columns))
        outward = -(rows.weights * radii) @ x
        guess = np.linalg.pinv(covariance) @ outward
        if guess @ outward * rows.effective_size < 4 * len(columns) ** 2:
            return
        # The plane normal · x = 1 that has every row behind it, and is met first going outward.
        near = x[np.argsort(-x @ guess)[: _PROBES // 4]]
        for _ in range(4):
            normal = linprog(-outward, near, np.ones(len(near)), bounds=(-1e3, 1e3)).x
            if normal is None or not (is_past := x @ normal > 1 + 1e-6).any():
                break
            near = np.vstack([near, x[is_past][:: 1 + is_past.sum() // 200]])
        if normal is None or not ends_sharply(rows, x @ normal):
            return
        if not (matters := abs(normal) > 0.03 * abs(normal).max()).all():
            yield from self._across_many(columns[matters])
        elif len(columns) <= most:
            yield from self._rounded(normal / spreads, columns)

    def _rounded(self, slopes: Array, columns: Index | list[int]) -> Iterator[Array]:
        """The whole normal of a sharp edge, in round numbers unless those blunt it."""
        if not ends_sharply(self.rows, self.rows.x[:, columns] @ slopes):
            return
        normals = np.zeros((4, len(self.shear)))
        for normal, digits in zip(normals, (1, 2, 3, 6), strict=True):
            normal[columns] = [float(f"{slope / abs(slopes[0]):.{digits}g}") for slope in slopes]
        spacings = np.array([spacing_at_top(self.rows, self.rows.x @ each) for each in normals])
        yield normals[np.argmax(spacings <= 1.05 * spacings[-1])]

    def _sides(self, pair: list[int]) -> Iterator[Array]:
        """Normals of the sides of the rows' outline that most probes cross."""
        from scipy.spatial import ConvexHull

        x, spread = self.rows.x[:, pair], self.some[:, pair].std(axis=0) + 1e-300
        sides = ConvexHull((x - x[0]) / spread, qhull_options="QJ").equations
        crossed = ((self.probes[:, pair] - x[0]) / spread @ sides[:, :2].T > -sides[:, 2]).sum(0)
        for k in np.argsort(-crossed)[:4]:
            if crossed[k] >= self.least and abs(sides[k, :2]).min() > 1e-3:  # not along an axis
                yield from self._rounded(sides[k, :2] / spread, pair)

    def _axis_for(self, normal: Array, columns: list[int]) -> int | None:
        """A coordinate that this direction can replace, or has replaced for the opposite side."""
        for edge in self.found:
            if edge.normal is not None and np.array_equal(edge.normal, -normal):
                return edge.axis
        for i in sorted(columns, key=lambda i: -abs(normal[i]) * self.some[:, i].std()):
            shear = self.shear.copy()
            shear[i] = normal / normal[i]
            if self.is_free[i] and abs(np.linalg.det(shear)) > 0.1:
                self.shear, self.is_free[i] = shear, False
                return i
        return None

    def _at_stated(self, name: str, along: Callable[[Array], Array], ends: Array) -> None:
        values = along(self.rows.x)
        # The error of a learned column can put a row just past its limit.
        is_met = reached(self.rows, values, ends) | [values.min() < ends[0], values.max() > ends[1]]
        for side in np.flatnonzero(is_met):
            cut = Cut.between(name, np.where([side == 0, side == 1], ends, [-np.inf, np.inf]))
            is_inside = cut.holds({name: along(self.probes)})
            if np.sum(~is_inside) > 2:
                self.probes = self.probes[is_inside]
                self.stated.append(cut)


def _value_of(derived: Derived, fitted: list[str], name: str, x: Array, sign: int = 1) -> Array:
    return sign * derived.columns(x, fitted, name)[:, 0]


def stated_note(cuts: Sequence[Cut]) -> list[Note]:
    shown = " and ".join(map(str, cuts))
    return [info(f"applied {shown}, which the run's files state and the samples reach")] * bool(
        cuts
    )


def edge_notes(edges: Sequence[Edge], chain: Chain, are_fitted: bool) -> list[Note]:
    """One note for all the edges. It is a doubt if the model spills past them."""
    if not edges:
        return []
    bounds: dict[str, list[float | None]] = {}
    cuts = []
    for edge in edges:
        if (name := Formula(edge.formula).bare_name) in chain.names:
            bounds.setdefault(name, list(chain.bounds[name]))[edge.sign > 0] = edge.place()
        else:
            cuts.append(edge.limit())
    flags = [
        f"--bounds {name}={':'.join('' if e is None else str(e) for e in ends)}"
        for name, ends in bounds.items()
    ]
    keywords = [f"bounds={ {name: tuple(ends) for name, ends in bounds.items()} }"] * bool(bounds)
    keywords += [f"cuts={json.dumps(cuts, ensure_ascii=False)}"] * bool(cuts)
    limits = spelled(", ".join(keywords), " ".join([*flags, *(f'--cut "{cut}"' for cut in cuts)]))
    names = dict.fromkeys(name for edge in edges for name in Formula(edge.formula).names)
    text = (
        f"the samples of {', '.join(names)} end at a sharp edge where no bound is declared, so the "
        f"fit {'ends there too' if are_fitted else 'will spill past it'}; the prior's limits seem "
        f"to be {limits}"
    )
    text += f" (for an angle, give {option('periodic')} too)" * bool(bounds)
    return [Note("fitted-edge" if are_fitted else "sharp-edge", text, names)]
