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


def sharp_ends(rows: Rows, values: Array) -> list[bool]:
    """Whether the density is about as high at the lowest and highest sample as further in."""
    share = max(0.02, 40 / rows.effective_size)
    if share > 0.12:
        return [False, False]
    near, far = rows.quantiles(values, [share, 1 - share, 2 * share, 1 - 2 * share]).reshape(2, 2)
    return (np.abs(near - [values.min(), values.max()]) < 1.55 * np.abs(far - near)).tolist()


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
