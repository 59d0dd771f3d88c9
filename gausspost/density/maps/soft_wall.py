"""Making the density fall steeply where the samples end and no bound is declared."""

import numpy as np

from ...numerics.arrays import Array
from .bound_stretch import NEAREST
from .knee_curve import KneeCurve


class SoftWall(KneeCurve):
    """The identity between two knees. All that lies beyond a knee is squeezed into one ``width``.

    Later maps see a bound there, and fit the density right up to it. Past the knee, ln q falls by
    one for each width, and stays finite.
    """

    name = "soft-wall"

    def forward(self, x: Array) -> tuple[Array, Array | float]:
        if self._is_idle(x):
            return x, 0.0
        inside, excess = self._excess(x)
        return inside - np.sign(excess) * self.width * np.expm1(-abs(excess)), -abs(excess)

    def inverse(self, y: Array) -> Array:
        inside, excess = self._excess(y)
        return inside - np.sign(excess) * self.width * np.log1p(-np.minimum(abs(excess), NEAREST))

    def log_slope_by_x(self, x: Array, y: Array) -> Array:
        return np.sign(x.clip(*self.knees) - x) / self.width

    def image(self, ends: Array) -> Array:
        walls = np.add(self.knees, [-self.width, self.width])
        return np.where(np.isfinite(ends), super().image(ends), walls)
