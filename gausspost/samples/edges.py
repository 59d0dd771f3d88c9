"""Finding where the samples end: at a declared bound, at an undeclared one, or at a seam."""

import numpy as np

from ..numerics.arrays import Array
from .rows import Rows


def reached(rows: Rows, values: Array, bounds: Array, spanned: Array | None = None) -> np.ndarray:
    """Whether the samples reach the lower and the upper bound.

    They do when the gap is small beside both their spread and the length of their tail.
    ``spanned`` holds the values and those of any light rows.
    """
    share, spanned = min(20 / rows.effective_size, 0.25), values if spanned is None else spanned
    ends = np.array([spanned.min(), spanned.max()])
    tails = np.abs(rows.quantiles(values, [share, 1 - share]) - ends)
    spread = np.sqrt(np.cov(values, aweights=rows.weights, ddof=0))
    return np.abs(bounds - ends) <= np.minimum(tails, 0.3 * spread)


def thinning(rows: Rows, values: Array, bound: float, size: float | None = None) -> float:
    """By how many standard errors the samples nearest a bound grow sparser toward it.

    A density that does so could end on the bound at any small value, or at zero.
    """
    size, distances = size or rows.effective_size_of(values), abs(values - bound)
    share = min(100 / size, 0.25)
    reach = rows.quantiles(distances, [share])[0]
    if not (near := distances < reach).any():
        return 0.0
    # If they are evenly spread these are exponential, with a mean of 1.
    logs = -np.log(np.maximum(distances[near] / reach, 1e-4))
    return float((1 - np.average(logs, weights=rows.weights[near])) * np.sqrt(share * size))


def edge_size(rows: Rows) -> float:
    """How many independent samples the rows are worth for placing an edge.

    For correlated rows that is between their effective number and their count.
    """
    return float(np.sqrt(rows.kish * min(rows.kish, rows.effective_size)))


def outer_share(rows: Rows) -> float:
    """The share of the rows in which to look for an edge; 0 if they are too few to show one."""
    share = min(100 / edge_size(rows), 0.12)
    if share * edge_size(rows) >= 40:
        return share
    return 40 / rows.effective_size if rows.effective_size >= 160 else 0.0


def sharp_ends(rows: Rows, values: Array) -> list[bool]:
    """Whether the density is about as high at the lowest and highest sample as further in."""
    return [ends_sharply(rows, -values), ends_sharply(rows, values)]


def spacing_at_top(rows: Rows, values: Array) -> float:
    """The mean gap between independent samples beside the highest one."""
    share, top = outer_share(rows), values.max()
    length = max(top - rows.quantiles(values, [1 - share])[0], 1e-6 * (top - values.min()))
    return float(length / (share * edge_size(rows)))


def ends_sharply(rows: Rows, values: Array, is_searched: bool = False) -> bool:
    """Whether the samples are as closely spaced at their highest value as a little further in.

    If the direction ``is_searched`` for among many, few samples can look so by chance.
    """
    if not (share := outer_share(rows)):
        return False
    depths = values.max() - values
    # Only the outer rows matter, and sorting them all would be most of the cost.
    near = depths <= np.partition(depths, k := int(min(8 * share, 0.99) * len(depths)))[k]
    if rows.weights[near].sum() < 2.1 * share:
        near[:] = True
    levels = share * np.array([0.4, 0.8, 1, 2]) / rows.weights[near].sum()
    order = np.argsort(depths := depths[near])
    weights = rows.weights[near][order] / rows.weights[near].sum()
    lengths = np.interp(levels, np.cumsum(weights) - weights / 2, depths[order])
    # Few samples reach further into a density that is still rising, so they must be flatter.
    most = 1.55 if share <= 0.12 else 1.35
    most = 1.1 if is_searched and share * edge_size(rows) < 80 else most
    if lengths[2] >= most * (lengths[3] - lengths[2]) or lengths[0] >= 2.4 * np.diff(lengths)[0]:
        return False
    # The tail of a minor mode can pass that test, but it has a gap behind it.
    outer = np.unique(depths[depths <= lengths[3]])
    return len(outer) < 10 or bool(np.diff(outer).max() < 0.25 * lengths[3])


def seam_of(rows: Rows, values: Array, lower: float, upper: float) -> float:
    """The place on the circle that is furthest from the bulk of the samples."""
    period = upper - lower
    # The longest arc that holds a small fixed share of the weight has the lowest density.
    share = float(np.clip(20 / rows.effective_size, 0.02, 0.2))
    order = np.argsort(values)
    twice = np.r_[values[order], values[order] + period]
    passed = np.cumsum(np.tile(rows.weights[order], 2))
    ends = np.searchsorted(passed, passed[: len(values)] + share).clip(max=len(twice) - 1)
    start = int(np.argmax(twice[ends] - twice[: len(values)]))
    gap = start + int(np.argmax(np.diff(twice[start : ends[start] + 1])))
    return float(lower + ((twice[gap] + twice[gap + 1]) / 2 - lower) % period)
