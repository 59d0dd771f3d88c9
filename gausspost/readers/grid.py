"""Tables whose rows are the nodes of a grid, where a row counts by its ln P and its cell."""

import math
import re

import numpy as np

from ..errors import GaussPostError, bounds_option, option
from ..numerics.arrays import Array
from ..parameters.names import Bound
from ..samples.chain import Chain
from .roles import LOG_LIKE, LOG_PRIOR, folded
from .run import Formula, Notes, Options, Order, Run, listed

# What turns a column of each name into ln L.
_HEIGHTS = {
    rf"{LOG_LIKE}|logl": 1.0,
    rf"(minus|neg)({LOG_LIKE})|nll": -1.0,
    r"(d|delta)?chi(2|sq|squared?)": -0.5,
}
_LOW = 0.05  # of the peak: a normal density, 2.4 sigma out
_EMPTIEST = 4  # nodes for each row, since rows outside a cut may have been left out


def find_grid(run: Run, options: Options, bounds: dict[str, Bound], notes: Notes) -> bool:
    """Mark a grid as one. True if its weights are now volumes, still to be multiplied by P."""
    stated = run.order is Order.GRID
    bare = run.origin.format == "array" or (
        run.order is Order.UNKNOWN and run.origin.format in ("table", "cosmosis")
    )
    names = [name for name in run.parameters if name not in run.derived and not _is_height(name)]
    if not stated and (run.screened or not bare or not names or not _repeats(run, names)):
        return False
    table = dict(zip(names, run.whole(names).T, strict=True))
    axes = {name: np.unique(x[np.isfinite(x)]) for name, x in table.items()}
    axes = axes if stated else {name: axes[name] for name in _axes(table)}
    if not axes:
        return False
    weighted = options.weights is not None or (run.weights and run.origin.format != "cosmosis")
    valued = run.log_post or options.log_post is not None or _take_height(run, notes)
    if not valued and not weighted:
        notes.doubt(
            "ambiguous-column",
            f"the rows lie on a grid in {listed(list(axes))}, and were taken as samples of "
            f"equal weight; give the value at each node with {option('log_post')}",
        )
        return False
    run.order = Order.GRID
    run.derived |= set(run.parameters) - set(axes)
    run.state(sampled=tuple(axes))
    shape = " × ".join(str(len(nodes)) for nodes in axes.values())
    notes.add(f"took the rows as a grid of {shape} in {listed(list(axes))}")
    if (missing := math.prod(map(len, axes.values())) - len(table[names[0]])) > 0:
        notes.doubt("dropped-rows", f"the grid lacks {missing:,} nodes, taken to have no mass")
    if weighted:
        return False
    if options.log_post is False:
        raise GaussPostError(f"a grid needs its ln P; leave out {option('log_post', False)}")
    limits = run.bounds | bounds
    cells = [
        (nodes, _widths(nodes, limits.get(name, (None, None)), name in run.periodic))
        for name, nodes in axes.items()
    ]

    def volumes(*columns: Array) -> Array:
        sides = zip(columns, cells, strict=True)
        return np.prod(
            [widths.take(nodes.searchsorted(x), mode="clip") for x, (nodes, widths) in sides],
            axis=0,
        )

    run.weights = Formula([run.names.index(name) for name in axes], volumes)
    return True


def doubt_edges(chain: Chain, notes: Notes) -> None:
    """Warn if the density is high at the grid's edge, since it may go on beyond it."""
    for name, column in zip(chain.names, chain.samples.T, strict=True):
        nodes, place = np.unique(column, return_inverse=True)
        if name in chain.derived or len(nodes) < 2:
            continue
        bound = chain.bounds[name]
        density = np.bincount(place, chain.weights) / _widths(nodes, bound, False)
        for end, inner, limit in zip((0, -1), (1, -2), bound, strict=True):
            step = abs(nodes[end] - nodes[inner])
            closed = limit is not None and abs(limit - nodes[end]) < 1.01 * step
            if not closed and density[end] > _LOW * density.max():
                notes.doubt(
                    "sharp-edge",
                    f"the grid of {name} ends at {nodes[end]:g}, where the density is still high; "
                    f"widen it or, if the prior ends there, give {bounds_option(name)}",
                )


def is_mesh(arrays: list[Array]) -> bool:
    """Whether they come from ``meshgrid``: for each axis, one array varies along it alone."""
    rank = arrays[0].ndim
    if rank < 2 or any(array.ndim != rank or not array.size for array in arrays):
        return False
    lengths = zip(*(array.shape for array in arrays), strict=True)
    if any(len(set(along) - {1}) != 1 for along in lengths):
        return False
    corners = [array[(slice(0, 50),) * rank] for array in arrays]
    varying = [[k for k in range(rank) if (c != c.take([0], k)).any()] for c in corners]
    return all([axis] in varying for axis in range(rank))


def _is_height(name: str) -> bool:
    return bool(re.fullmatch("|".join([*_HEIGHTS, "logp|lnp|lp"]), folded(name)))


def _repeats(run: Run, names: list[str]) -> bool:
    """A quick test of the first rows for a grid, whose columns repeat or step evenly."""
    first = np.nan_to_num(run.first(names[:50]))
    if len(names) == 1:
        return _evenly_spaced(first[:, 0])
    rows = len(np.unique(first, axis=0))
    repeating = np.array([len(np.unique(column)) < 0.95 * rows for column in first.T])
    running = (first[1:] > first[:-1]).all(axis=0) | (first[1:] < first[:-1]).all(axis=0)
    distinct = len(np.unique(first[:, repeating | running], axis=0)) if repeating.any() else 0
    return 2 * distinct > rows


def _evenly_spaced(values: Array) -> bool:
    """Whether values or their logarithms are evenly spaced, as samples never are."""
    if len(values) < 5 or not np.isfinite(values).all():
        return False
    steps = [np.diff(values), *([np.diff(np.log(values))] if values.min() > 0 else [])]
    return any(np.ptp(step) < 0.05 * abs(step.mean()) for step in steps)


def _axes(table: dict[str, Array]) -> dict[str, Array]:
    """The nodes of the first columns that together tell every row from the rest, if any do."""
    axes: dict[str, Array] = {}
    table = {name: column for name, column in table.items() if np.isfinite(column).mean() > 0.5}
    sound = np.isfinite(list(table.values())).all(axis=0)
    table, n = {name: column[sound] for name, column in table.items()}, int(np.sum(sound))
    cell, distinct, varying = np.zeros(n, dtype=np.intp), 1, 0
    for name, column in table.items():
        nodes, place = np.unique(column, return_inverse=True)
        varying += len(nodes) > 1
        if 2 * len(nodes) <= n or _evenly_spaced(column):
            cells, finer = np.unique(cell * len(nodes) + place, return_inverse=True)
            if len(cells) > distinct:
                axes[name], cell, distinct = nodes, finer, len(cells)
    sizes = [len(nodes) for nodes in axes.values()]
    if distinct < n or min(sizes, default=0) < 3 or math.prod(sizes) > _EMPTIEST * n:
        return {}
    # Beside other columns, a lone axis or whole numbers are more likely to count a chain's rows.
    counters = len(axes) == 1 or not any((nodes % 1).any() for nodes in axes.values())
    return {} if counters and varying > len(axes) else axes


def _take_height(run: Run, notes: Notes) -> bool:
    """On a grid, a column such as chi2 can only be the value at each node."""
    names = [name for name in run.names if _is_height(name)]
    if not names:
        return False
    name = next((n for n in names if folded(n) in ("logp", "lnp", "lp")), names[0])
    factors = [factor for key, factor in _HEIGHTS.items() if re.fullmatch(key, folded(name))]
    prior = [c for c, other in enumerate(run.names) if re.fullmatch(LOG_PRIOR, folded(other))]
    prior, factor = (prior[:1], factors[0]) if factors else ([], 1.0)
    run.log_post = Formula([run.names.index(name), *prior], lambda x, *rest: factor * x + sum(rest))
    run.bookkeeping |= set(names)
    alone = bool(factors) and not prior
    run.state(
        log_post_missing="",
        log_post_lacks=f"the normalisation of the prior, and any constant that {name} leaves out",
        log_post_is_likelihood=alone,
    )
    notes.add(f"took ln P from the column {name}{', with a flat prior' * alone}")
    return True


def _widths(nodes: Array, bound: Bound, periodic: bool) -> Array:
    """The width of each cell.

    Cells meet halfway between nodes. The outer ones end at their node, or at a bound within one
    step of it.
    """
    lower, upper = bound
    first, last = nodes[0], nodes[-1]
    if periodic and lower is not None and upper is not None:
        gap = max(upper - lower - (last - first), 0) / 2
        first, last = first - gap, last + gap
    elif len(nodes) > 1:
        first = lower if lower is not None and 0 < first - lower < nodes[1] - first else first
        last = upper if upper is not None and 0 < upper - last < last - nodes[-2] else last
    widths = np.diff(np.r_[first, (nodes[1:] + nodes[:-1]) / 2, last])
    return widths / widths.max() if widths.any() else np.ones(1)
