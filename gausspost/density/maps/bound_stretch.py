"""Keeping the density inside bounds that the samples do not reach."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...numerics.arrays import Array
from ..plain import Data, interval_data, intervals, require
from .curve import FixedCurve, opened

# Stopping this short of a bound keeps the density finite on it.
NEAREST = 1 - 1e-12


@dataclass(frozen=True)
class BoundStretch(FixedCurve):
    """The identity between two knees; from each knee to its bound, it runs to infinity."""

    name = "fence"
    knees: tuple[float, float]
    bounds: tuple[float, float]

    def _beyond(self, x: Array) -> tuple[np.ndarray, Array, Array]:
        """Which points are past a knee, that knee, and the signed distance on to its bound."""
        past = np.flatnonzero((x < self.knees[0]) | (x > self.knees[1]))
        side = (x[past] > self.knees[1]).astype(int)
        knee = np.take(self.knees, side)
        return past, knee, np.take(self.bounds, side) - knee

    def _is_idle(self, x: Array) -> bool:
        return self.knees[0] <= x.min() and x.max() <= self.knees[1]

    def forward(self, x: Array) -> tuple[Array, Array | float]:
        if self._is_idle(x):
            return x, 0.0
        past, knee, width = self._beyond(x)
        t = np.minimum((x[past] - knee) / width, NEAREST)
        room = (1 - t) * (1 + t)
        y, log_slope = x.copy(), np.zeros_like(x)
        y[past], log_slope[past] = knee + width * t / np.sqrt(room), -1.5 * np.log(room)
        return y, log_slope

    def inverse(self, y: Array) -> Array:
        if self._is_idle(y):
            return y
        past, knee, width = self._beyond(y)
        v = (y[past] - knee) / width
        x = y.copy()
        x[past] = knee + width * v / np.hypot(1, v)
        return x

    def log_slope_by_x(self, x: Array, y: Array) -> Array:
        past, knee, width = self._beyond(x)
        t = np.minimum((x[past] - knee) / width, NEAREST)
        result = np.zeros_like(x)
        result[past] = 3 * t / ((1 - t) * (1 + t) * width)
        return result

    def image(self, ends: Array) -> Array:
        return opened(ends, self.bounds)

    def to_data(self) -> Data:
        return {"knees": interval_data(self.knees), "bounds": interval_data(self.bounds)}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        knees, bounds = intervals(data, "knees").tolist(), intervals(data, "bounds").tolist()
        for outward, knee, bound in zip((-1, 1), knees, bounds, strict=True):
            require(
                math.isinf(knee) if math.isinf(bound) else outward * (bound - knee) > 0,
                "a stretch to the bounds needs a knee inside each of its bounds",
            )
        return cls((knees[0], knees[1]), (bounds[0], bounds[1]))
