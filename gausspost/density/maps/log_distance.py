"""The logarithm of the distance from a bound."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...numerics.arrays import Array
from ..plain import Data, interval_data, intervals, require
from .curve import FixedCurve, opened

# A point on the bound is treated as if it lay this far inside.
LEAST_DISTANCE = 1e-12


@dataclass(frozen=True)
class LogDistance(FixedCurve):
    """y = ±ln |x - bound|, increasing. It suits a scale that other parameters shrink with."""

    name = "log"

    bounds: tuple[float, float]
    """One of them is open."""

    @property
    def side(self) -> tuple[float, float]:
        """The direction away from the bound, and the bound."""
        return (1.0, self.bounds[0]) if math.isinf(self.bounds[1]) else (-1.0, self.bounds[1])

    def forward(self, x: Array) -> tuple[Array, Array]:
        sign, bound = self.side
        log = np.log(np.maximum(sign * (x - bound), LEAST_DISTANCE))
        return sign * log, -log

    def inverse(self, y: Array) -> Array:
        sign, bound = self.side
        return bound + sign * np.exp(np.minimum(sign * y, 600))

    def log_slope_by_x(self, x: Array, y: Array) -> Array:
        sign = self.side[0]
        return -sign * np.exp(-sign * y)

    def image(self, ends: Array) -> Array:
        require(np.isfinite(ends).sum() == 1, "a logarithm needs one open end")
        return opened(ends, self.bounds)

    def to_data(self) -> Data:
        return {"bounds": interval_data(self.bounds)}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        bounds = intervals(data, "bounds")
        require(np.isfinite(bounds).sum() == 1, "a logarithm needs one bound")
        return cls((float(bounds[0]), float(bounds[1])))
