"""Inverting an increasing function at many points at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array


def solve_increasing(
    function: Callable[[Array], tuple[Array, Array]],
    target: Array,
    lower: Any,
    upper: Any,
    start: Array | None = None,
) -> Array:
    """Newton's method inside a shrinking bracket. ``function`` gives value and slope."""
    lower, upper = (np.array(np.broadcast_to(end, target.shape)) for end in (lower, upper))
    x = (lower + upper) / 2 if start is None else np.clip(start, lower, upper)
    last_step = upper - lower
    with np.errstate(all="ignore"):
        for _ in range(200):
            value, slope = function(x)
            below = value < target
            lower, upper = np.where(below, x, lower), np.where(below, upper, x)
            step = (target - value) / slope
            tolerance = 1e-13 * (1 + np.abs(x))
            useful = (np.abs(step) <= last_step / 2) | (np.abs(step) <= 1e3 * tolerance)
            inside = (lower <= x + step) & (x + step <= upper) & np.isfinite(slope)
            step = np.where(useful & inside, step, (lower + upper) / 2 - x)
            x, last_step = x + step, np.abs(step)
            if not (last_step > 10 * tolerance).any():
                break
    return x
