"""What every one-parameter map is."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from ...numerics.arrays import Array
from ..plain import Data
from .base import Pullback, dot, require_same

Linearised = tuple[Array, Array | float, Pullback]
"""y, ln dy/dx, and a map's `Pullback` for one coordinate."""


class Curve(ABC):
    """An immutable bijection of one coordinate, with positive slope."""

    name: str
    params: Array = np.empty(0)

    @abstractmethod
    def forward(self, x: Array) -> tuple[Array, Array | float]:
        """y and ln dy/dx."""

    @abstractmethod
    def inverse(self, y: Array) -> Array: ...

    @abstractmethod
    def linearise(self, x: Array) -> Linearised: ...

    def image(self, ends: Array) -> Array:
        """Where it takes the two ends of a truncation, which are infinite if open."""
        closed, image = np.isfinite(ends), ends.copy()
        if closed.any():
            with np.errstate(all="ignore"):
                image[closed] = self.forward(ends[closed])[0]
        return image

    def with_params(self, params: Array) -> Self:
        return self

    def penalty(self) -> tuple[float, Array]:
        return 0.0, np.zeros(len(self.params))

    @abstractmethod
    def to_data(self) -> Data: ...


class FixedCurve(Curve):
    """A curve that a fit sets once and does not vary."""

    @classmethod
    @abstractmethod
    def from_data(cls, data: Data) -> Self: ...

    def log_slope_by_x(self, x: Array, y: Array) -> Array | None:
        """None if it is zero."""
        return None

    def linearise(self, x: Array) -> Linearised:
        y, log_slope = self.forward(x)

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            by_x = slopes * np.exp(log_slope)
            if (bending := self.log_slope_by_x(x, y)) is not None:
                by_x += weights * bending
            return by_x, np.empty((0, len(x)) if per_point else 0)

        return y, log_slope, pull


def from_derivatives(
    y: Array, log_slope: Array, log_slope_by_x: Array, y_by: Array, log_slope_by: Array
) -> Linearised:
    """From the derivatives at each point, as `Family.differentiate` gives them."""

    def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
        by_params = dot(y_by, slopes, per_point) + dot(log_slope_by, weights, per_point)
        return slopes * np.exp(log_slope) + weights * log_slope_by_x, by_params

    return y, log_slope, pull


def opened(ends: Array, removed: tuple[float, float]) -> Array:
    """The ends of a truncation, once a curve has sent those that it states to infinity."""
    sides = np.isfinite(removed)
    require_same(np.array(removed)[sides], ends[sides])
    return np.where(sides, [-np.inf, np.inf], ends)
