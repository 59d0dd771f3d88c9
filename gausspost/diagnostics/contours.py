"""The cross-contour test: does each contour of a density hold its due share of a chain?"""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError, option
from ..marginals import Marginals
from ..numerics.arrays import Array
from ..parameters.names import as_count
from ..samples.rows import Rows
from .bootstrap import REPLICATES, Bootstrap, Comparison
from .matching import read_matching
from .panel import Panel
from .result import CrossContour

_MOST_ROWS = 200_000
_LEAST_ROWS = 8
_SHAPING_DRAWS = 2**15
_POINTWISE = 1.959964
_SIZE = 0.05
_TIE = 1e-8  # differences of ln density below this are ties


def check_source(
    density: Any, source: Any, marginals: bool, seed: int, options: Mapping[str, Any]
) -> CrossContour:
    """The test on whichever columns of the source belong to the density."""
    if not all(callable(getattr(density, method, None)) for method in ("log_prob", "sample")):
        raise GaussPostError(
            "the density to test needs the methods log_prob(x) and sample(n, seed), "
            f"which {type(density).__name__} lacks; wrap it in a class that has them"
        )
    chain = read_matching(source, getattr(density, "names", None), options)
    return check_rows(density, Rows.of(chain, _MOST_ROWS), marginals=marginals, seed=seed)


def check_rows(density: Any, rows: Rows, *, marginals: bool = True, seed: int = 0) -> CrossContour:
    """The test on rows whose columns are already those of the density."""
    return checked_with_draws(density, rows, marginals, seed)[0]


def checked_with_draws(
    density: Any, rows: Rows, marginals: bool, seed: int
) -> tuple[CrossContour, Array]:
    """Run the test, and return its draws too, so that other tests can reuse them."""
    if len(rows) < _LEAST_ROWS:
        raise GaussPostError(
            f"the chain has only {len(rows)} distinct rows that carry weight, too few to test "
            "contours; run it for longer, or check its weights and burn-in"
        )
    # A stream of our own, or a chain drawn with the same seed would be compared with itself.
    rng = np.random.default_rng([as_count(seed, "seed"), 0xC0470])
    size, names = rows.effective_size, rows.chain.names
    draws = _sample(density, int(np.clip(5 * size, 10_000, max(60_000, 2 * size))), len(names), rng)
    x = _into_period(density, rows.x)
    bootstrap = Bootstrap(rows, len(draws), rng)
    points = np.concatenate([x, draws]).T.copy()
    remoteness = _remoteness(points, len(x))

    found: dict[tuple[int, ...], Comparison] = {}
    outside = 0.0
    for columns, heights in _heights(density, points, marginals, rng):
        if not found:
            outside = float(rows.weights[heights[: len(x)] == -np.inf].sum())
        distance = sum(remoteness[i] for i in columns)
        heights = heights - _TIE * distance / (len(columns) + distance)
        found[columns] = bootstrap.compare(heights[: len(x)], heights[len(x) :])

    by_chance = np.sort(np.max([each.by_chance for each in found.values()], axis=0))
    limit = max(float(by_chance[-round(_SIZE * (REPLICATES + 1))]), _POINTWISE)
    panels = tuple(
        Panel(
            tuple(names[i] for i in columns),
            bootstrap.masses,
            each.inside - bootstrap.masses,
            bootstrap.band(each.variance, _POINTWISE),
            bootstrap.band(each.variance, limit),
            each.departure / limit,
        )
        for columns, each in found.items()
    )
    return CrossContour(panels, outside, size), draws


def _heights(
    density: Any, points: Array, marginals: bool, rng: np.random.Generator
) -> Iterator[tuple[tuple[int, ...], Array]]:
    """The columns of each panel, the full one first, and its ln density at the (d, n) points."""
    d = len(points)
    # For a single call, loading numba would cost more than it saves.
    log_prob = density.array_log_prob if isinstance(density, FlowDensity) else density.log_prob
    yield tuple(range(d)), _log_prob(log_prob, points.T)
    if not marginals or d == 1:
        return
    # A smoothed marginal only shapes the regions. Their masses come from other draws, so its
    # errors cannot fail a true density.
    if isinstance(density, FlowDensity):
        shapes = Marginals.of(density, _SHAPING_DRAWS)
    else:
        shapes = Marginals(_sample(density, _SHAPING_DRAWS, d, rng).T.copy())
    for columns in (*combinations(range(d), 1), *(combinations(range(d), 2) if d > 2 else ())):
        yield columns, shapes.log_prob(columns, points[list(columns)])


def _sample(density: Any, n: int, d: int, rng: np.random.Generator) -> Array:
    draws = np.asarray(density.sample(n, seed=int(rng.integers(2**32))), dtype=float)
    draws = draws[:, None] if draws.ndim == 1 else draws
    if draws.shape != (n, d):
        raise GaussPostError(
            f"sample({n}) must have shape ({n}, {d}) to match the chain, not {draws.shape}; "
            f"choose the chain's columns with {option('params')}"
        )
    if not np.isfinite(draws).all():
        raise GaussPostError("the density's sample() gave NaN or infinite draws")
    return draws


def _log_prob(function: Callable[[Array], Any], x: Array) -> Array:
    values = np.asarray(function(x), dtype=float)
    if values.shape not in ((len(x),), (len(x), 1)):
        raise GaussPostError(
            f"log_prob must give one value for each row of an array of shape {x.shape}, "
            f"not shape {values.shape}"
        )
    if np.isnan(values).any():
        raise GaussPostError("log_prob gave NaN; it should give -inf where the density is zero")
    return values.ravel()


def _into_period(density: Any, x: Array) -> Array:
    """Angles as the posterior has them, whichever period the chain uses."""
    if not isinstance(density, FlowDensity) or not density.periodic:
        return x
    x = x.copy()
    for i in map(density.names.index, density.periodic):
        lower, upper = density.box[i]
        x[:, i] = np.minimum(lower + (x[:, i] - lower) % (upper - lower), upper)
    return x


def _remoteness(points: Array, first_draw: int) -> Array:
    """Squared distances that order the points on a plateau of the density.

    They are taken from off the centre, so that a chain which leans shows as well as one which is
    too narrow.
    """
    some = points[:, first_draw : first_draw + 2000]
    low, high = np.quantile(some, [0.25, 0.75], axis=1, keepdims=True)
    return np.clip((points - low) / np.where(high > low, high - low, 1.0), -1e6, 1e6) ** 2
