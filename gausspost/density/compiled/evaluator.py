"""Running a program, compiled or not, where that is quicker than arrays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..flow import Flow
from ..maps import Elementwise
from . import kernels
from .jit import compiled_many, compiled_one
from .program import Program, program_of


class Evaluator:
    """Both methods give None where the caller should use arrays instead.

    The choice rests on the program, the points and whether numba is installed, never on timing or
    on earlier calls: the same call always gives the same bits.
    """

    def __init__(self, program: Program, array_cost: float) -> None:
        self.program, self.array_cost = program, array_cost

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.program, self.array_cost)

    @cached_property
    def one(self) -> Callable[[Array], float | None]:
        """ln density at a float64 array of shape (d,)."""
        compiled, (steps, numbers, reads) = compiled_one(), self.program
        if compiled is not None:
            return lambda x: compiled(x, steps, numbers, reads)
        return self._interpreted if self._cost <= self.array_cost else lambda x: None

    def many(self, rows: Array) -> Array | None:
        """ln density at a float64 array of shape (n, d)."""
        if compiled := compiled_many():
            result = np.empty(len(rows))
            compiled(rows, result, *self.program)
            return result
        if len(rows) * self._cost <= self.array_cost:
            values = [self._interpreted(row) for row in rows]
            return None if None in values else np.array(values)
        return None

    @cached_property
    def _cost(self) -> float:
        """Of one point in Python; like ``array_cost``, roughly in microseconds."""
        return 0.25 * len(self.program.steps) + 0.06 * len(self.program.numbers)

    @cached_property
    def _interpreted(self) -> Callable[[Array], float | None]:
        steps, numbers, reads = (part.tolist() for part in self.program)
        spare, run = [0.0] * len(steps), kernels.run

        def interpreted(x: Array) -> float | None:
            try:
                return run(x.tolist() + spare, len(x), steps, numbers, reads)
            except (ArithmeticError, ValueError):  # math raises where NumPy gives inf or NaN
                return None

        return interpreted


def evaluator_of(flow: Flow, box: Array) -> Evaluator | None:
    """None if the flow has a part with no kernel, such as a user's family."""
    program = program_of(flow, box)
    if program is None:
        return None
    costs = (8 * len(step.active) if isinstance(step, Elementwise) else 50 for step in flow.maps)
    return Evaluator(program, 40 + sum(costs))
