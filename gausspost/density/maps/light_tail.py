"""Keeping draws from landing far beyond the samples."""

import numpy as np

from ...numerics.arrays import Array
from .knee_curve import KneeCurve

# Beyond this many widths the curve goes on as a straight line, so that it cannot overflow.
FURTHEST = 50.0


class LightTail(KneeCurve):
    """The identity between two knees, and a sinh of the given width beyond them.

    A draw that later maps would put a million widths out then lands at fifteen.
    """

    name = "light-tail"

    def forward(self, x: Array) -> tuple[Array, Array | float]:
        if self._is_idle(x):
            return x, 0.0
        inside, excess = self._excess(x)
        near = excess.clip(-FURTHEST, FURTHEST)
        slope = np.cosh(near)
        return inside + self.width * (np.sinh(near) + slope * (excess - near)), np.log(slope)

    def inverse(self, y: Array) -> Array:
        inside, excess = self._excess(y)
        near = excess.clip(-np.sinh(FURTHEST), np.sinh(FURTHEST))
        return inside + self.width * (np.arcsinh(near) + (excess - near) / np.cosh(FURTHEST))

    def log_slope_by_x(self, x: Array, y: Array) -> Array:
        excess = self._excess(x)[1]
        return np.tanh(excess) * (abs(excess) < FURTHEST) / self.width
