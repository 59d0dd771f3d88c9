"""The Box-Cox family."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ...numerics.arrays import Array
from .base import dot
from .curve import Linearised
from .family import Family

GENTLE = 0.01
"""Below this, a curvature needs log1p, expm1 or sinh. Above, log and exp do, in half the time."""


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

    def _log_and_rise(self, x: Array) -> tuple[Array, Array]:
        """ln(1 + κx), and (1 + κx)^λ - 1. Working in place keeps the arrays in the cache."""
        kappa, rate, _ = self.shape
        log_base = _log1p(kappa * x, kappa)
        return log_base, _expm1(log_base * (rate / kappa), rate)

    def _power(self, x: Array, gain: float) -> tuple[Array, Array]:
        """y times a gain, and ln dy/dx."""
        (kappa, rate, _), (log_base, y) = self.shape, self._log_and_rise(x)
        y *= gain / rate
        log_base *= rate / kappa - 1
        return y, log_base

    def _root(self, y: Array, gain: float) -> Array:
        """The inverse of `_power`."""
        kappa, rate, _ = self.shape
        x = _log1p(y * (rate / gain), rate)
        x *= kappa / rate
        _expm1(x, kappa)
        x *= 1 / kappa
        return x

    def _linearise(self, x: Array) -> Linearised:
        (kappa, rate, kappa_by), (log, rise) = self.shape, self._log_and_rise(x)
        log *= 1 / kappa
        y, curvature = rise * (1 / rate), rate - kappa
        rise += 1

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            by_log = slopes * rise + weights * curvature
            inverse_base = 1 / (1 + kappa * x)
            by_rate = dot(log * rise - y, slopes, per_point) * (1 / rate)
            by_kappa = dot(x * inverse_base - log, by_log, per_point) * (1 / kappa)
            by_params = (by_kappa + by_rate) * kappa_by, by_rate + dot(log, weights, per_point)
            return by_log * inverse_base, np.array(by_params)

        return y, curvature * log, pull


def _log1p(values: Array, size: float) -> Array:
    """In place, of values that are multiples of ``size``."""
    if abs(size) < GENTLE:
        return np.log1p(values, out=values)
    values += 1
    return np.log(values, out=values)


def _expm1(values: Array, size: float) -> Array:
    if abs(size) < GENTLE:
        return np.expm1(values, out=values)
    np.exp(values, out=values)
    values -= 1
    return values
