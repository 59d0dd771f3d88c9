"""Arrays to and from plain data, with every shape and value checked on the way in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import GaussPostError
from ..numerics.arrays import Array

Data = Mapping[str, Any]


def require(condition: Any, complaint: str) -> None:
    if not condition:
        raise GaussPostError(complaint)


def entry(data: Any, key: str, kind: type = object) -> Any:
    require(isinstance(data, Mapping) and key in data, f"the entry {key!r} is missing")
    require(isinstance(data[key], kind), f"the entry {key!r} is not a {kind.__name__}")
    return data[key]


def numbers(data: Any, key: str, *shape: int | None) -> Array:
    """The finite numbers under ``key``. None in the shape allows any length."""
    array = _floats(entry(data, key), key, shape)
    require(np.isfinite(array).all(), f"{key!r} holds a value that is not a finite number")
    return array


def number(data: Any, key: str) -> float:
    return float(numbers(data, key))


def indices(values: Any, what: str, limit: int) -> tuple[int, ...]:
    """A list of whole numbers from 0 up to, but without, ``limit``."""
    require(
        isinstance(values, list) and all(type(i) is int and 0 <= i < limit for i in values),
        f"{what} must be a list of whole numbers from 0 to {limit - 1}",
    )
    return tuple(values)


def intervals(data: Any, key: str, *shape: int) -> Array:
    """Pairs of lower and upper ends, where null stands for an open end."""
    array = _floats(entry(data, key), key, (*shape, 2))
    require(not np.isinf(array).any(), f"{key!r} holds an infinity; an open end is null")
    array = np.where(np.isnan(array), [-np.inf, np.inf], array)
    require((array[..., 0] < array[..., 1]).all(), f"{key!r} has a lower end above its upper end")
    return array


def interval_data(ends: Any) -> Any:
    ends = np.asarray(ends, dtype=float)
    return np.where(np.isfinite(ends), ends.astype(object), np.array(None)).tolist()


def _floats(value: Any, key: str, shape: tuple[int | None, ...]) -> Array:
    def fits(item: Any, depth: int) -> bool:
        if depth == len(shape):
            return item is None or type(item) in (int, float)
        return (
            isinstance(item, list)
            and shape[depth] in (None, len(item))
            and all(fits(inner, depth + 1) for inner in item)
        )

    wanted = " × ".join("n" if length is None else str(length) for length in shape)
    complaint = f"{key!r} must be " + (f"a list of {wanted} numbers" if shape else "a number")
    require(fits(value, 0), complaint)
    try:
        return np.array(value, dtype=float)
    except (ValueError, OverflowError):
        raise GaussPostError(complaint) from None
