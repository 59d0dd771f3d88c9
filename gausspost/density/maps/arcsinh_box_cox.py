"""The Arcsinh-Box-Cox family."""

from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from .box_cox import BoxCox, off_zero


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

    def transform(self, x: Array) -> tuple[Array, Array]:
        tail, t = self.tail
        power, log_slope = self._power(x, t)
        if tail > 0:
            y = np.sinh(power)
            log_slope += np.log(np.cosh(power, out=power), out=power)
        else:
            y = np.arcsinh(power)
            np.log1p(np.square(power, out=power), out=power)
            power *= 0.5
            log_slope -= power
        y *= 1 / t
        return y, log_slope

    def invert(self, y: Array) -> Array:
        tail, t = self.tail
        return self._root((np.arcsinh if tail > 0 else np.sinh)(t * y), t)

    def differentiate(self, x: Array) -> tuple[Array, Array, Array, Array, Array]:
        power, inner_log_slope, by_x, power_by, slope_by = super().differentiate(x)
        tail, t = self.tail
        v = t * power
        if tail > 0:
            y, slope = np.sinh(v) * (1 / t), np.cosh(v)
            curvature = tail * y / slope
        else:
            y, slope = np.arcsinh(v) * (1 / t), 1 / np.sqrt(1 + v * v)
            curvature = tail * power * slope * slope
        return (
            y,
            inner_log_slope + np.log(slope),
            by_x + curvature * np.exp(inner_log_slope),
            np.vstack([slope * power_by, (power * slope - y) * (0.5 / tail)]),
            np.vstack([slope_by + curvature * power_by, power * curvature * (0.5 / tail)]),
        )
