"""Slowing the fall of the density beyond the rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...numerics.arrays import Array
from ..plain import Data, interval_data, intervals, number, require
from .curve import FixedCurve, Linearised, from_derivatives


@dataclass(frozen=True)
class HeavyTail(FixedCurve):
    """The identity between two knees, and an arcsinh of the given width beyond them.

    Where earlier maps extrapolate badly, ln q then falls as a squared logarithm, not as a square.
    """

    name = "tail"

    knees: tuple[float, float]
    width: float

    def _excess(self, x: Array) -> tuple[Array, Array]:
        inside = x.clip(*self.knees)
        return inside, (x - inside) / self.width

    def forward(self, x: Array) -> tuple[Array, Array | float]:
        if self.knees[0] <= x.min() and x.max() <= self.knees[1]:
            return x, 0.0
        inside, excess = self._excess(x)
        return inside + self.width * np.arcsinh(excess), -np.log(np.hypot(1, excess))

    def inverse(self, y: Array) -> Array:
        inside, excess = self._excess(y)
        return inside + self.width * np.sinh(excess.clip(-200, 200))

    def linearise(self, x: Array) -> Linearised:
        y, log_slope = self.forward(x)
        excess = self._excess(x)[1]
        square = 1 + excess * excess
        by_width = self.width * (np.arcsinh(excess) - excess / np.sqrt(square)), 1 - 1 / square
        by_x = -excess / square / self.width
        return from_derivatives(y, log_slope + 0 * x, by_x, by_width[0][None], by_width[1][None])

    @property
    def params(self) -> Array:  # type: ignore[override]
        """ln of the width. No row tells of it, so only the replicas vary it."""
        return np.log([self.width])

    def with_params(self, params: Array) -> Self:
        return type(self)(self.knees, float(np.exp(params[0].clip(-50, 50))))

    def to_data(self) -> Data:
        return {"knees": interval_data(self.knees), "width": self.width}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        (lower, upper), width = intervals(data, "knees").tolist(), number(data, "width")
        require(1e-50 < width < 1e50, "a tail's width must be positive")
        return cls((lower, upper), width)
