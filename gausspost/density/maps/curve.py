"""What every one-parameter map is."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from ...numerics.arrays import Array
from ..plain import Data
from .base import require_same


class Derivatives(NamedTuple):
    y: Array
    log_slope: Array
    log_slope_by_x: Array
    y_by_params: Array
    log_slope_by_params: Array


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
    def derivatives(self, x: Array) -> Derivatives: ...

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

    def log_slope_by_x(self, x: Array, y: Array) -> Array:
        return np.zeros_like(x)

    def derivatives(self, x: Array) -> Derivatives:
        y, log_slope = self.forward(x)
        nothing = np.empty((0, len(x)))
        return Derivatives(
            y, np.broadcast_to(log_slope, x.shape), self.log_slope_by_x(x, y), nothing, nothing
        )


def opened(ends: Array, removed: tuple[float, float]) -> Array:
    """The ends of a truncation, once a curve has sent those that it states to infinity."""
    sides = np.isfinite(removed)
    require_same(np.array(removed)[sides], ends[sides])
    return np.where(sides, [-np.inf, np.inf], ends)
