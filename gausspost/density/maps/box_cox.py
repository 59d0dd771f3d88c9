"""The Box-Cox family."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ...numerics.arrays import Array
from .family import Family


def off_zero(value: float) -> float:
    """At least 1e-8 in size: the limit at zero then needs no formula of its own."""
    return value if abs(value) > 1e-8 else 1e-8


class BoxCox(Family):
    """y = ((1 + κx)^λ - 1) / (κλ): the paper's map with shift a = 1/κ, and slope 1 at x = 0.

    The parameters are ln[(1 + κ·upper) / (1 + κ·lower)], which keeps the pole outside the fitted
    range on either side, and the curvature κ(λ - 1), which stays finite as the pole recedes.
    """

    name = "box-cox"
    identity: ClassVar[tuple[float, ...]] = (0.0, 0.0)

    @cached_property
    def shape(self) -> tuple[float, float, float]:
        """κ, κλ, and the derivative of κ by the first parameter."""
        ratio = np.exp(self.params[0])
        span = self.upper - self.lower * ratio
        kappa = off_zero(np.expm1(self.params[0]) / span)
        return kappa, off_zero(kappa + self.params[1]), ratio * (self.upper - self.lower) / span**2

    def transform(self, x: Array) -> tuple[Array, Array]:
        return self._power(x, 1.0)

    def invert(self, y: Array) -> Array:
        return self._root(y, 1.0)

    def _power(self, x: Array, gain: float) -> tuple[Array, Array]:
        """y times a gain, and ln dy/dx. Working in place keeps the arrays in the cache."""
        kappa, rate, _ = self.shape
        log_base = kappa * x
        np.log1p(log_base, out=log_base)
        y = log_base * (rate / kappa)
        np.expm1(y, out=y)
        y *= gain / rate
        log_base *= rate / kappa - 1
        return y, log_base

    def _root(self, y: Array, gain: float) -> Array:
        """The inverse of `_power`."""
        kappa, rate, _ = self.shape
        x = y * (rate / gain)
        np.log1p(x, out=x)
        x *= kappa / rate
        np.expm1(x, out=x)
        x *= 1 / kappa
        return x

    def differentiate(self, x: Array) -> tuple[Array, Array, Array, Array, Array]:
        kappa, rate, kappa_by = self.shape
        curvature = rate - kappa
        inverse_base = 1 / (1 + kappa * x)
        log = np.log1p(kappa * x) * (1 / kappa)
        grown = np.expm1(rate * log)
        y = grown * (1 / rate)
        grown += 1
        log_by = (x * inverse_base - log) * (kappa_by / kappa)
        y_by_rate = (log * grown - y) * (1 / rate)
        return (
            y,
            curvature * log,
            curvature * inverse_base,
            np.array([grown * log_by + kappa_by * y_by_rate, y_by_rate]),
            np.array([curvature * log_by, log]),
        )
