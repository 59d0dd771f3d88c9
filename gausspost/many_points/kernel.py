"""Reading the tables, in machine code. Only import this where numba is installed.

Numba checks its cache against this file alone, so the size of a cell is written here too.
"""

from typing import Any

import numba.extending
import numpy as np
from llvmlite import ir

from ..jit import Kernel, machine_code, points_type

_CELL = 16
_intrinsic: Any = numba.extending.intrinsic  # its type hints keep the argument that it takes away


def compiled() -> Kernel:
    row, rows = numba.float64[::1], numba.float64[:, ::1]
    tables = row, row, numba.uint16[:, ::1], numba.uint64[::1], row, row
    return machine_code(_look_up, (points_type(2), rows, row, *tables))


def _look_up(
    rows: Any,
    y: Any,
    log_jacobian: Any,
    origins: Any,
    rates: Any,
    cell_of_slot: Any,
    firsts: Any,
    middles: Any,
    powers: Any,
) -> None:
    """Set y, and add to ln Jacobian. Two short loops run faster than one long one."""
    slots, starts = cell_of_slot.shape[1] - 1, np.empty(len(rows), np.uint64)
    for i in range(rows.shape[1]):
        origin, rate, first, cells, values = origins[i], rates[i], firsts[i], cell_of_slot[i], y[i]
        for k in range(len(rows)):
            place = (rows[k, i] - origin) * rate
            place = place if 0 <= place < slots else slots
            cell = first + cells[np.uint32(place)]
            starts[k], values[k] = cell * np.uint64(_CELL), place - middles[cell]
        for k in range(len(rows)):
            t = values[k]
            y_even, slope_even, y_odd, slope_odd = _four_polynomials(powers, starts[k], t * t)
            values[k] = y_even + t * y_odd
            log_jacobian[k] += slope_even + t * slope_odd


@_intrinsic
def _four_polynomials(_typing: Any, powers: Any, start: Any, x: Any) -> Any:
    """Four interleaved polynomials at x, by Horner's rule in one vector register.

    Numba would take their coefficients one at a time, and a look-up would take a third longer.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, x = arguments
        vector, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
        data = context.make_array(signature.args[0])(context, builder, array).data
        first = builder.bitcast(builder.gep(data, [start]), vector.as_pointer())
        terms = [builder.load(builder.gep(first, [index(k)]), align=8) for k in range(_CELL // 4)]
        total, xs = terms.pop(), vector(ir.Undefined)
        for lane in range(4):
            xs = builder.insert_element(xs, x, index(lane))
        for term in reversed(terms):
            product = builder.fmul(total, xs, flags=["contract"])
            total = builder.fadd(product, term, flags=["contract"])
        lanes = [builder.extract_element(total, index(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return numba.types.UniTuple(numba.float64, 4)(powers, start, x), build
