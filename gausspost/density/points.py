"""Points as users give them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import GaussPostError
from ..numerics.arrays import Array

_FLOAT = np.dtype(np.float64)


def as_points(x: Any, names: Sequence[str]) -> Array:
    """An array of shape (..., d), from an array or from anything indexed by name.

    Mappings, data frames and structured arrays are read by name, and other names are ignored.
    With one parameter, a number is one point and a row of n > 1 numbers is n points.
    """
    if type(x) is np.ndarray and x.dtype == _FLOAT and x.ndim and x.shape[-1] == len(names):
        return x
    try:
        if type(x) is dict and (values := _floats(x, names)):
            return np.array(values)
        if (keys := _keys_of(x)) is not None:
            points = _by_name(x, keys, names)
        else:
            points = np.asarray(x, dtype=np.float64)
    except GaussPostError:
        raise
    except (TypeError, ValueError) as error:
        raise GaussPostError(f"points must be real numbers of one shape: {error}") from None
    if len(names) == 1 and points.ndim <= 1 and points.shape != (1,):
        return points[..., None]
    if points.shape[-1:] != (len(names),):
        raise GaussPostError(
            f"points must have {len(names)} values ({', '.join(names)}) on their last axis, "
            f"not shape {points.shape}" + ("; use x[..., None]" if len(names) == 1 else "")
        )
    return points


def _floats(x: dict[Any, Any], names: Sequence[str]) -> list[float] | None:
    """The named values, if each is there and is one float."""
    values = []
    for name in names:
        if not isinstance(value := x.get(name), float):
            return None
        values.append(value)
    return values


def _keys_of(x: Any) -> Any:
    if hasattr(x, "keys"):
        keys = x.keys()
        # A frame or series that is only numbered is an array.
        return keys if isinstance(x, dict) or not all(isinstance(k, int) for k in keys) else None
    return getattr(getattr(x, "dtype", None), "names", None)


def _by_name(x: Any, keys: Any, names: Sequence[str]) -> Array:
    missing = [name for name in names if name not in keys]
    if missing:
        given = ", ".join(map(str, keys))
        raise GaussPostError(f"no value is given for {', '.join(missing)}; the point has: {given}")
    values = [x[name] for name in names]
    if all(isinstance(value, float) for value in values):
        return np.array(values)
    return np.stack(np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in values)), axis=-1)
