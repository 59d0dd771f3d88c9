"""Dropping the digits of a fit that mean nothing, and would double its saved size."""

from typing import Any

from ..density.flow import Flow
from ..density.maps import SoftWall
from ..numerics.arrays import Array

# Entries in standardised units that no bound depends on.
_FREE = {"params", "knees", "means", "factors", "values", "matrix", "ranges"}
_FREE_UNLESS_PINNED = {"range", "knots"}


def shortened(flow: Flow, box: Array) -> Flow:
    """The flow over the given bounds, with its fitted numbers rounded to eight digits."""
    return Flow.from_data(_rounded(flow.to_data(), False), box)


def _rounded(value: Any, is_free: bool) -> Any:
    if isinstance(value, dict):
        if value.get("curve") == SoftWall.name:  # its knees place a bound
            return value
        keys = _FREE if "pins" in value else _FREE | _FREE_UNLESS_PINNED
        return {key: _rounded(item, key in keys) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item, is_free) for item in value]
    return float(f"{value:.8g}") if is_free and isinstance(value, float) else value
