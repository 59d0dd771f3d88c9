"""The Arcsinh-Box-Cox family."""

from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from .base import total
from .box_cox import GENTLE, BoxCox, off_zero
from .curve import Linearised


class ArcsinhBoxCox(BoxCox):
    """Box-Cox, then sinh(ty)/t for t > 0 or arcsinh(ty)/t for t < 0.

    The third parameter is t·|t|, in which the map is smooth through the identity.
    """

    name = "abc"
    identity = (0.0, 0.0, 0.0)

    @cached_property
    def tail(self) -> tuple[float, float]:
        """t·|t| and |t|."""
        tail = off_zero(self.params[2])
        return tail, abs(tail) ** 0.5

    def _bent(self, v: Array) -> tuple[Array, Array]:
        """y, and its slope by the Box-Cox map, of which ``v`` is t times the value."""
        tail, t = self.tail
        y, slope = (_sinh if tail > 0 else _arcsinh)(v, t)
        y *= 1 / t
        return y, slope

    def transform(self, x: Array) -> tuple[Array, Array]:
        v, log_slope = self._power(x, self.tail[1])
        y, slope = self._bent(v)
        log_slope += np.log(slope, out=slope)
        return y, log_slope

    def invert(self, y: Array) -> Array:
        tail, t = self.tail
        return self._root((_arcsinh if tail > 0 else _sinh)(t * y, t)[0], t)

    def _linearise(self, x: Array) -> Linearised:
        (power, log_slope, inner), (tail, t) = super()._linearise(x), self.tail
        y, slope = self._bent(t * power)

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            bending = y / slope if tail > 0 else power * slope * slope
            by_power = slopes * slope + weights * bending * tail
            by_x, by_inner = inner(by_power, weights, per_point)
            by_tail = total(by_power * power - slopes * y, per_point) * (0.5 / tail)
            return by_x, np.concatenate([by_inner, [by_tail]])

        return y, log_slope + np.log(slope), pull


def _sinh(v: Array, size: float) -> tuple[Array, Array]:
    """And its slope, for values that are multiples of ``size``."""
    if size < GENTLE:
        y = np.sinh(v)
        return y, np.sqrt(1 + y * y)
    grown = np.exp(v)
    shrunk = 0.5 / grown
    grown *= 0.5
    return grown - shrunk, grown + shrunk


def _arcsinh(v: Array, size: float) -> tuple[Array, Array]:
    root = np.sqrt(1 + v * v)
    return np.arcsinh(v) if size < GENTLE else np.copysign(np.log(abs(v) + root), v), 1 / root
