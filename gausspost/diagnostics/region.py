"""The part of a fitted density that the chain covers.

Mass of q where the posterior has none, as beyond a prior's cut that no file mentions, biases an
average of q/P and leaves no trace in the ratios. It shows only as a place that draws from q
reach and the chain does not. Such places are searched for, and left out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit

from ..density.flow import Flow
from ..numerics.arrays import Array, Mask
from ..samples.edges import edge_size
from ..samples.rows import Rows
from .gaps import Gap, find_gaps, pair_planes

_MOST_CUTS = 12
_SEARCH_ROWS = 5000
_SEARCH_DRAWS = 8000
_MOST_PLANES = 1600
_THICK_RIM = 28  # samples; about half as many fall outside the outline of a Gaussian's


@dataclass(frozen=True, eq=False)
class Region:
    """A box around the rows, before and after the maps, less some half-spaces, balls and gaps."""

    box: Array
    centre: Array
    whitener: Array
    cuts: tuple[tuple[Array, float], ...] = ()
    """Each is a normal, and how far along it the lifted points may lie."""
    gaps: tuple[Gap, ...] = ()

    def lift(self, x: Array) -> Array:
        """Whiten the points and append their squared radius, so that spheres become planes."""
        z = self.whitener @ (x - self.centre[:, None])
        return np.vstack([z, np.einsum("dn,dn->n", z, z) / _radius_unit(len(z))])

    def holds(self, x: Array, y: Array) -> Mask:
        both = np.vstack([x, y])
        inside = np.asarray(((both >= self.box[:, :1]) & (both <= self.box[:, 1:])).all(axis=0))
        if self.cuts or self.gaps:
            lifted = self.lift(np.where(inside, x, self.centre[:, None]))
            for normal, edge in self.cuts:
                inside &= normal @ lifted <= edge
            for gap in self.gaps:
                inside &= ~gap.holds(lifted[:-1])
        return inside


def covered_region(flow: Flow, rows: Rows, rng: np.random.Generator) -> Region:
    """Where both the flow and the rows that it was fitted to have mass."""
    x = np.ascontiguousarray(rows.x.T)
    both = np.vstack([x, flow.forward(x)[0]])
    root = np.linalg.cholesky(np.atleast_2d(np.cov(x, aweights=rows.weights, ddof=0)))
    box = np.column_stack([both.min(axis=1), both.max(axis=1)])
    region = Region(box, x @ rows.weights, np.linalg.inv(root))
    y = flow.base.sample(_SEARCH_DRAWS, rng)
    drawn, few = flow.inverse(y), rows.thinned(_SEARCH_ROWS)
    draws, seen = region.lift(drawn[:, region.holds(drawn, y)]), region.lift(few.x.T)
    if not draws.size:
        return region
    size = edge_size(few)
    axes = root / np.linalg.norm(root, axis=1, keepdims=True)
    gaps = find_gaps(axes, seen[:-1], draws[:-1], size / _SEARCH_DRAWS)
    for gap in gaps:
        draws = draws[:, ~gap.holds(draws[:-1])]
    if not draws.size:
        return region
    shift = np.append(draws[:-1].mean(axis=1), 0.0)
    normals = np.vstack([_around_pairs(axes), _planes_and_balls_at(draws, rng), shift])
    cuts = _cuts(normals, few, seen, draws, size)
    for normal, edge in cuts:
        draws = draws[:, normal @ draws <= edge]
    return replace(region, cuts=cuts + _rims(axes, seen, draws, size), gaps=tuple(gaps))


def _radius_unit(d: int) -> float:
    return float(np.sqrt(2 * d))


def _around_pairs(axes: Array) -> Array:
    """Directions to search for a cut. Most cuts involve two parameters, so try each pair."""
    first, second = pair_planes(axes).transpose(1, 0, 2)
    count = 4 * int(np.clip(_MOST_PLANES / max(len(first), 1) / 4, 1, 8))
    angles = (2 * np.pi * (np.arange(count) + 0.5) / count)[:, None, None]
    normals = (np.cos(angles) * first + np.sin(angles) * second).reshape(-1, len(axes))
    return np.pad(normals[: 4 * _MOST_PLANES], ((0, 0), (0, 1)))


def _planes_and_balls_at(draws: Array, rng: np.random.Generator) -> Array:
    """Candidate cuts: planes that face the outermost draws, and balls round draws."""
    z = draws[:-1].T
    outer = z[np.argsort(-draws[-1])[:600:6]]
    centres = np.vstack([outer, z[rng.integers(len(z), size=300)]])
    balls = np.column_stack([2 * centres, np.full(len(centres), -_radius_unit(z.shape[1]))])
    return np.vstack([np.pad(outer, ((0, 0), (0, 1))), balls])


def _cuts(
    normals: Array, rows: Rows, seen: Array, draws: Array, size: float
) -> tuple[tuple[Array, float], ...]:
    """Planes beyond whose last row lie more draws than chance would put there."""
    beyond, chance = _beyond(normals, seen, draws), _SEARCH_DRAWS / size
    left = np.ones(draws.shape[1], dtype=bool)
    found: list[tuple[Array, float]] = []
    counts, failures = beyond.sum(axis=1), 0
    while len(found) < _MOST_CUTS and failures < 3 and counts.max() > 3 * chance + 2:
        # The draws' mean, which comes last, leans toward a cut that involves every parameter.
        start = len(normals) - 1 if failures == 2 else counts.argmax()
        trials = np.array(
            [normals[start], _turn(normals[start], seen, rows.weights, draws[:, left])]
        )
        emptied = (_beyond(trials, seen, draws) & left).sum(axis=1)
        # A plane that is free to turn finds a few empty places for each dimension by chance.
        if emptied.max() < (4 + 3 * len(seen)) * chance + 3:
            counts[start], failures = 0, failures + 1
            continue
        # The plane is only roughly in place, so some of the chain beside it is given up too.
        margin = min(2 * emptied.max() / _SEARCH_DRAWS, 0.03 + 8 * len(seen) / size, 0.15)
        normal = trials[emptied.argmax()]
        found.append((normal, float(rows.quantiles(normal @ seen, [1 - margin])[0])))
        removed = left & (normal @ draws > found[-1][1])
        left &= ~removed
        counts -= beyond[:, removed].sum(axis=1)
    return tuple(found)


def _rims(axes: Array, seen: Array, draws: Array, size: float) -> tuple[tuple[Array, float], ...]:
    """Find pairs of parameters in which draws spill a little past the rows on every side."""
    from scipy.spatial import ConvexHull

    planes, found = pair_planes(axes), list[tuple[Array, float]]()
    # Where the rows end sharply, their largest radii crowd together.
    radii = np.array([np.sort(((plane @ seen[:-1]) ** 2).sum(axis=0))[-30:] for plane in planes])
    for k in sorted(range(len(planes)), key=lambda k: radii[k, -1] - radii[k, 0])[:6]:
        sides = ConvexHull((planes[k] @ seen[:-1]).T, qhull_options="QJ").equations
        normals, edges = np.pad(sides[:, :2] @ planes[k], ((0, 0), (0, 1))), -sides[:, 2]
        outside = (normals @ draws > edges[:, None]).any(axis=0)
        if outside.sum() * size / _SEARCH_DRAWS > _THICK_RIM:
            found += zip(normals, edges.tolist(), strict=True)
            draws = draws[:, ~outside]
    return tuple(found)


def _beyond(normals: Array, seen: Array, draws: Array) -> Mask:
    """For each normal, which draws lie further along it than every row."""
    seen, draws = seen.astype(np.float32), draws.astype(np.float32)
    pieces = np.array_split(normals.astype(np.float32), 1 + len(normals) // 64)
    return np.vstack([each @ draws > (each @ seen).max(axis=1, keepdims=True) for each in pieces])


def _turn(normal: Array, seen: Array, weights: Array, draws: Array) -> Array:
    """Improve a normal, by fitting the rows with q times a logistic step across a plane."""
    from scipy.optimize import minimize

    def loss(params: Array) -> tuple[float, Array]:
        at_rows, at_draws = params[-1] - params[:-1] @ seen, params[-1] - params[:-1] @ draws
        kept = expit(at_draws)
        total = kept.sum() + 1e-300
        by_rows, by_draws = -weights * expit(-at_rows), kept * (1 - kept) / total
        gradient = np.r_[-seen @ by_rows - draws @ by_draws, by_rows.sum() + by_draws.sum()]
        return 100 * (np.log(total / len(kept)) - weights @ log_expit(at_rows)), 100 * gradient

    along = normal @ seen
    edge = along.max()
    start = np.r_[normal, edge] * 4 / (edge - np.quantile(along, 0.9) + 1e-12)
    return minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 40}).x[:-1]
