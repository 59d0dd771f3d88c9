"""A monotone cubic spline."""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Self

import numpy as np

from ...numerics.arrays import Array
from ...numerics.roots import solve_increasing
from ..plain import Data, numbers, require
from .curve import Linearised
from .family import Family
from .family_curve import FamilyCurve

# Neighbouring ln slopes are expected to differ by about this much.
_STEP = 0.5


class Spline(Family):
    """A map through the origin whose slope is a quadratic B-spline on the given knots.

    The parameters are the logs of the B-spline's coefficients, one more than there are knots.
    """

    name = "spline"

    def __init__(self, params: Sequence[float] | Array, knots: Sequence[float]) -> None:
        super().__init__(params, knots[0], knots[-1])
        self.knots = tuple(float(knot) for knot in knots)

    @cached_property
    def cubics(self) -> Array:
        """Coefficients of the powers of the distance past each knot, shape (4, intervals)."""
        return self._parts.sum(axis=0)

    @cached_property
    def _parts(self) -> Array:
        """Each B-spline's share of `cubics`, which is also their derivative by its parameter."""
        return np.exp(self.params)[:, None, None] * _basis(self.knots)

    def _locate(self, x: Array) -> tuple[np.ndarray, Array]:
        knots = np.array(self.knots)
        # With few knots, counting is quicker than a search.
        passed = np.less.outer(knots[1:-1], x).view(np.uint8)
        interval = np.add.reduce(passed, axis=0, dtype=np.uint8).astype(np.intp)
        return interval, x - knots.take(interval)

    def transform(self, x: Array) -> tuple[Array, Array]:
        interval, t = self._locate(x)
        y, slope = _cubic(self.cubics.take(interval, axis=1), t)
        return y, np.log(slope)

    def invert(self, y: Array) -> Array:
        interval = np.searchsorted(self.cubics[0, 1:], y)
        cubics, width = self.cubics.take(interval, axis=1), np.diff(self.knots)[interval]
        rise = _cubic(cubics, width)[0] - cubics[0]
        guess = width * (y - cubics[0]) / rise
        t = solve_increasing(lambda t: _cubic(cubics, t), y, 0.0, width, guess)
        return np.take(self.knots, interval) + t

    def _linearise(self, x: Array) -> Linearised:
        interval, t = self._locate(x)
        cubics = self.cubics.take(interval, axis=1)
        y, slope = _cubic(cubics, t)

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            by_slope = weights / slope
            by_x = slopes * slope + by_slope * (2 * cubics[2] + 6 * cubics[3] * t)
            linear = slopes * t + by_slope
            square = (linear + by_slope) * t
            by_cubics = slopes, linear, square, (square + by_slope * t) * t
            return by_x, (self._at_points if per_point else self._summed)(interval, by_cubics)

        return y, np.log(slope), pull

    def _summed(self, interval: np.ndarray, by_cubics: Sequence[Array]) -> Array:
        sums = [np.bincount(interval, row, len(self.knots) - 1) for row in by_cubics]
        return self._parts.reshape(len(self.params), -1) @ np.concatenate(sums)

    def _at_points(self, interval: np.ndarray, by_cubics: Sequence[Array]) -> Array:
        by_params = self._parts[:, 0].take(interval, axis=1)
        by_params *= by_cubics[0]
        intervals, n = np.arange(len(self.knots) - 1), len(interval)
        places = interval * n + np.arange(n)
        for ahead in range(3):  # only three B-splines vary on an interval
            local = self._parts[intervals + ahead, :, intervals].T.take(interval, axis=1)
            by_params.put(places + ahead * n, sum(map(np.multiply, local, by_cubics)))
        return by_params


class SplineCurve(FamilyCurve):
    """A spline has its knots in place of a range, and a penalty on its roughness."""

    family: Spline

    def with_params(self, params: Array) -> Self:
        return type(self)(Spline(params, self.family.knots), self.pins)

    def penalty(self) -> tuple[float, Array]:
        gradient = _roughness(len(self.params)) @ self.params
        return 0.5 * float(gradient @ self.params), gradient

    def to_data(self) -> Data:
        shared = {key: value for key, value in super().to_data().items() if key != "range"}
        return {**shared, "knots": list(self.family.knots)}

    @staticmethod
    def _family_from(kind: type[Family], data: Data) -> Spline:
        knots = numbers(data, "knots", None)
        require(
            2 <= len(knots) <= 200 and knots[0] < 0 < knots[-1] and (np.diff(knots) > 0).all(),
            "a spline needs 2 to 200 knots that rise from below 0 to above 0",
        )
        params = numbers(data, "params", len(knots) + 1)
        require(np.abs(params).max() < 100, "a spline's slopes are out of range")
        return Spline(params, knots.tolist())


@cache
def _roughness(count: int) -> Array:
    steps = np.diff(np.eye(count), axis=0) / _STEP
    # The mean is tied down too, since the next map can undo any overall gain.
    return steps.T @ steps + 1 / count**2


def _cubic(c: Array, t: Array) -> tuple[Array, Array]:
    cubed = c[3] * t
    inner = c[2] + cubed
    outer = c[1] + inner * t
    return c[0] + outer * t, outer + t * (inner + cubed)


@lru_cache(maxsize=1024)
def _basis(knots: tuple[float, ...]) -> Array:
    """The integral from 0 of each B-spline, as cubics: shape (splines, 4, intervals).

    Written out because importing scipy.interpolate would double the time to load a posterior.
    """
    width = np.diff(knots)
    i = np.arange(len(width))
    padded = np.r_[0.0, width, 0.0]
    share = padded[1:] / (padded[:-1] + padded[1:])  # of the earlier B-spline, at each knot
    start, middle, end = np.zeros((3, len(knots) + 1, len(width)))  # Bezier points of the slope
    start[i, i], start[i + 1, i] = share[:-1], 1 - share[:-1]
    middle[i + 1, i] = 1
    end[i + 1, i], end[i + 2, i] = share[1:], 1 - share[1:]
    rise = width * (start + middle + end) / 3
    constant = np.cumsum(rise, axis=1) - rise
    cubed = (start - 2 * middle + end) / (3 * width**2)
    basis = np.stack([constant, start, (middle - start) / width, cubed], axis=1)
    origin = np.searchsorted(knots[1:-1], 0.0)
    basis[:, 0] -= _cubic(basis[:, :, origin].T, np.array(-knots[origin]))[0][:, None]
    return basis
