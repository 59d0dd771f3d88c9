"""The interpreter under numba, where that is installed."""

from collections.abc import Callable
from functools import cache
from typing import Any

from . import kernels

Kernel = Callable[..., Any]


@cache
def compiled_one() -> Kernel | None:
    """`kernels.one` in machine code, or None. It does not check the types of its arguments."""
    return _compile(kernels.one, 1)


@cache
def compiled_many() -> Kernel | None:
    """The same for `kernels.many`."""
    return _compile(kernels.many, 2)


def _compile(entry: Kernel, axes: int) -> Kernel | None:
    numba = _numba()
    if numba is None:
        return None
    out = (numba.float64[::1],) if axes == 2 else ()
    program = numba.uint32[:, ::1], numba.float64[::1], numba.uint32[::1]
    # Any float64 array of a user's, however it lies in memory.
    points = numba.types.Array(numba.float64, axes, "A", readonly=True, aligned=False)
    signature = points, *out, *program
    try:
        return numba.njit(entry, cache=True, error_model="numpy").compile(signature)
    except Exception:  # nowhere to write the cache, or a damaged one
        return numba.njit(entry, error_model="numpy").compile(signature)


@cache
def _numba() -> Any:
    """Numba, taught the kernels; or None if it is missing, broken or switched off."""
    try:
        import numba
    except (ImportError, OSError):
        return None
    is_off = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
    if is_off or not all(_link(function) for function in kernels.SCIPY):
        return None
    from numba.extending import register_jitable

    for function in kernels.OWN:
        register_jitable(error_model="numpy")(function)
    return numba


def _link(function: Kernel) -> bool:
    """Have compiled code call SciPy's C function: by name, since an address cannot be cached."""
    from llvmlite.binding import add_symbol
    from numba import types
    from numba.extending import get_cython_function_address, overload
    from scipy.special import cython_special

    name = function.__name__
    # A function that also has a complex form is exported once for each, with a numbered prefix.
    found = [
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789") == name
        and '"double (double, int ' in repr(capsule)
    ]
    if not found:
        return False
    add_symbol(f"gausspost_{name}", get_cython_function_address(cython_special.__name__, found[0]))
    signature = types.float64(types.float64, types.intc)
    external: Any = types.ExternalFunction(f"gausspost_{name}", signature)
    overload(function, strict=False)(lambda x: lambda x: external(x, 0))
    return True
