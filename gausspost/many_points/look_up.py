"""A stack whose first maps are read from tables."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..jit import Kernel, load_numba
from ..maps import Family, Unbox
from ..maps.elementwise import Run
from ..parameters import Array
from ..stack import Stack
from .table import Table, table_of

_DRAWS = 2000
_CHUNK = 2**17  # rows whose misses are gathered at once
_LEAST_COVERED = 0.7  # share of the draws, below which the tables would save nothing


class Tabulated:
    def __init__(self, tables: list[Table], rest: Stack) -> None:
        self.rest = rest
        origins, rates, cell_of_slot, middles, powers = zip(*tables, strict=True)
        firsts = np.cumsum([0, *map(len, middles[:-1])], dtype=np.uint64)
        self.arrays = (
            *map(np.array, (origins, rates, cell_of_slot, firsts)),
            np.concatenate(middles),
            np.concatenate(powers).ravel(),
        )

    def log_prob(self, rows: Array, by_arrays: Callable[[Array], Array]) -> Array:
        """ln density at a float64 array of shape (n, d), ``by_arrays`` where no table reaches."""
        result = np.empty(len(rows))
        for start in range(0, len(rows), _CHUNK):
            chunk, values = rows[start : start + _CHUNK], result[start : start + _CHUNK]
            values[:] = self.where_covered(chunk)
            if len(missed := np.flatnonzero(~np.isfinite(values))):
                values[missed] = by_arrays(chunk[missed])
        return result

    def where_covered(self, rows: Array) -> Array:
        """ln density, or NaN."""
        look_up, result = compiled_look_up(), np.zeros(len(rows))
        assert look_up is not None
        with np.errstate(all="ignore"):
            for piece in self.rest.pieces(len(rows)):
                y = np.empty(rows[piece].shape[::-1])
                look_up(rows[piece], y, result[piece], *self.arrays)
                result[piece] += self.rest.log_prob(y)
        return result


def tabulated(stack: Stack, box: Array) -> Tabulated | None:
    """None without numba, or where tables would not be quicker."""
    run, rest = stack.split_curves()
    is_costly = any(isinstance(curve, Family | Unbox) for column in run.curves for curve in column)
    if not is_costly or compiled_look_up() is None:
        return None
    with np.errstate(all="ignore"):
        y = rest.inverse(stack.base.sample(_DRAWS, np.random.default_rng(0)))
        x = run.inverse(y)
        low, high = np.quantile(x, [0.002, 0.998], axis=1)
        lower = np.maximum(low - (high - low) / 2, box[:, 0])
        upper = np.minimum(high + (high - low) / 2, box[:, 1])
        if not (np.abs(np.log10(upper - lower)) < 290).all():
            return None
        spreads = np.subtract(*np.quantile(y, [0.84, 0.16], axis=1)) / 2
        tables = [
            table_of(partial(_exact, run, i, box[i]), lower[i], upper[i], spreads[i])
            for i in range(len(box))
        ]
    found = Tabulated(tables, rest)
    return found if np.isfinite(found.where_covered(x.T)).mean() > _LEAST_COVERED else None


def _exact(run: Run, i: int, bounds: Array, x: Array) -> Array:
    inside, log_slope = x.clip(*bounds), np.zeros(len(x))
    y = run.forward_one(i, inside, log_slope)
    return np.where(inside == x, [y, log_slope], np.nan)


@cache
def compiled_look_up() -> Kernel | None:
    if load_numba() is None:
        return None
    try:
        from .kernel import compiled

        return compiled()
    except Exception:  # a later numba may refuse it; arrays give the same values
        return None
