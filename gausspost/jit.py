"""Compiling with numba, where that is installed."""

from collections.abc import Callable
from functools import cache
from typing import Any

Kernel = Callable[..., Any]


@cache
def load_numba() -> Any:
    """Numba; or None if it is missing, broken or switched off."""
    try:
        import numba
    except (ImportError, OSError):
        return None
    return None if numba.config.DISABLE_JIT else numba  # type: ignore[attr-defined]


def points_type(axes: int) -> Any:
    """Numba's type for any float64 array of a user's, however it lies in memory."""
    numba = load_numba()
    return numba.types.Array(numba.float64, axes, "A", readonly=True, aligned=False)


def machine_code(function: Kernel, signature: tuple[Any, ...]) -> Kernel:
    """The function for arguments of these types, which it does not check."""
    compiler = load_numba().njit
    try:
        return compiler(function, cache=True, error_model="numpy").compile(signature)
    except Exception:  # nowhere to write the cache, or a damaged one
        return compiler(function, error_model="numpy").compile(signature)
