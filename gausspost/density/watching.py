"""Seeing which fits a user's function calls, and where."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..numerics.arrays import Array

SEEN: ContextVar[dict[Any, list[Array]] | None] = ContextVar("seen", default=None)
"""While a function is watched, each density adds the points that it is asked about."""


def fits_called_by(function: Callable[[], Any]) -> dict[Any, Array]:
    """Run it, and give each density that it evaluated with all those points, shape (n, d)."""
    seen: dict[Any, list[Array]] = {}
    token = SEEN.set(seen)
    try:
        function()
    finally:
        SEEN.reset(token)
    return {density: np.concatenate(points) for density, points in seen.items()}
