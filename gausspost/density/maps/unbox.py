"""Probit unboxing (appendix B of the paper), and its one-sided form."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import erf, erfinv, log_ndtr, ndtr, ndtri, ndtri_exp

from ...numerics.arrays import Array
from ...numerics.normal import LOG_ROOT_2PI
from ..plain import Data, interval_data, intervals, number, require
from .curve import FixedCurve, opened

# A point on a bound is treated as if this share of the mass lay beyond it.
LEAST_SHARE = 1e-10
# Beyond this many widths from a single bound, the share is too near 1 to be used as it is.
FAR = 2.5


@dataclass(frozen=True)
class Unbox(FixedCurve):
    """Takes a uniform density between two bounds, or a half-normal one of the given ``width``
    against a single bound, to the standard normal."""

    name = "unbox"
    bounds: tuple[float, float]
    width: float = 1.0

    @property
    def _side(self) -> tuple[float, float]:
        """The direction away from the single bound, and that bound; (0, 0) if there are two."""
        lower, upper = self.bounds
        if math.isinf(upper):
            return 1.0, lower
        return (-1.0, upper) if math.isinf(lower) else (0.0, 0.0)

    def forward(self, x: Array) -> tuple[Array, Array]:
        (lower, upper), (sign, bound) = self.bounds, self._side
        if not sign:
            above, below = x - lower, upper - x
            share = np.maximum(np.minimum(above, below) / (upper - lower), LEAST_SHARE)
            y = np.copysign(ndtri(share), above - below)
            return y, 0.5 * y * y + (LOG_ROOT_2PI - math.log(upper - lower))
        v = np.maximum((x - bound) * (sign / self.width), LEAST_SHARE)
        y = ndtri(erf(v * math.sqrt(0.5)))
        far = v > FAR
        y[far] = -ndtri_exp(log_ndtr(-v[far]) + math.log(2))
        return sign * y, 0.5 * (y - v) * (y + v) + math.log(2 / self.width)

    def inverse(self, y: Array) -> Array:
        (lower, upper), (sign, bound) = self.bounds, self._side
        if not sign:
            inset = (upper - lower) * ndtr(-np.abs(y))
            return np.where(y < 0, lower + inset, upper - inset)
        y = sign * y
        v, far = math.sqrt(2) * erfinv(ndtr(y)), y > FAR
        v[far] = -ndtri_exp(log_ndtr(-y[far]) - math.log(2))
        return bound + sign * self.width * v

    def log_slope_by_x(self, x: Array, y: Array) -> Array:
        sign, bound = self._side
        return y * np.exp(self.forward(x)[1]) - abs(sign) * (x - bound) / self.width**2

    def image(self, ends: Array) -> Array:
        return super().image(opened(ends, self.bounds))

    def to_data(self) -> Data:
        return {"bounds": interval_data(self.bounds), "width": self.width}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        bounds, width = intervals(data, "bounds"), number(data, "width")
        require(np.isfinite(bounds).any() and width > 1e-99, "unboxing needs a bound and a width")
        return cls((float(bounds[0]), float(bounds[1])), width)
