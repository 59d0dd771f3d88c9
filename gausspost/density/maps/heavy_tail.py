"""Slowing the fall of the density beyond the rows."""

from typing import Self

import numpy as np

from ...numerics.arrays import Array
from .curve import Linearised, from_derivatives
from .knee_curve import KneeCurve


class HeavyTail(KneeCurve):
    """The identity between two knees, and an arcsinh of the given width beyond them.

    Where earlier maps extrapolate badly, ln q then falls as a squared logarithm, not as a square.
    """

    name = "tail"

    def forward(self, x: Array) -> tuple[Array, Array | float]:
        if self._is_idle(x):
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
