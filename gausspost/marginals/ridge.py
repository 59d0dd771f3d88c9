"""Straightening a two-dimensional cloud, so that a thin or curved ridge is not blurred."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..numerics.arrays import Array
from .axis import Axis

_FITTED = 16_384
_TABLE = np.linspace(0, 1, 2049)
_BUMPS = 12


@dataclass(frozen=True, eq=False)
class Ridge:
    """The middle and spread of the second parameter, tabulated along the axis of the first."""

    first: Axis
    second: Axis
    middle: Array
    spread: Array
    tightness: float
    """ln of the second's typical spread at a fixed first, as a fraction of its whole spread."""
    thickness: float
    """The spread at right angles to the ridge, where it is thin, as a fraction of the axes."""

    @classmethod
    def of(cls, first: Axis, second: Axis, a: Array, b: Array) -> Self:
        # A stretch that suits the second parameter alone can put a kink in a smooth ridge.
        choices = dict.fromkeys([second, replace(second, width=None)])
        ridges = (cls._fit(first, second, each, a[:_FITTED], b[:_FITTED]) for each in choices)
        return min(ridges, key=lambda ridge: ridge.tightness)

    @classmethod
    def _fit(cls, first: Axis, shown: Axis, second: Axis, a: Array, b: Array) -> Self:
        along, height = first.position(a).clip(0, 1), second.position(b)
        nearest = (along * (len(_TABLE) - 1)).round().astype(np.intp)
        slope = (along - along.mean()) @ height / (len(along) * along.var())
        middle = height.mean() + slope * (_TABLE - along.mean())
        residual = height - _look_up(middle, along)
        curved = middle + _trend(nearest, residual, _BUMPS, 1e-4)
        if (closer := height - _look_up(curved, along)).var() < 0.9 * residual.var():
            middle, residual = curved, closer
        log_size = np.log(np.abs(residual) + 0.1 * np.median(np.abs(residual)) + 1e-15)
        trend = _trend(nearest, log_size - log_size.mean(), 5, 10.0)
        spread = np.exp(trend if trend[nearest].std() > 0.1 else np.zeros_like(trend))
        spread *= (residual / spread[nearest]).std() + 1e-15

        scale = np.exp(shown.log_slope(b) - second.log_slope(b))
        upright = spread[nearest] * scale
        tightness = np.log(upright).mean() - np.log(shown.position(b).std())
        normal = upright / np.hypot(1, np.gradient(middle, _TABLE)[nearest] * scale)
        return cls(first, second, middle, spread, float(tightness), float(np.quantile(normal, 0.1)))

    def straighten(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """The position along the ridge, that across it, and the spread that is its unit."""
        along = self.first.position(a)
        spread = _look_up(self.spread, along)
        return along, (self.second.position(b) - _look_up(self.middle, along)) / spread, spread


def _trend(nearest: np.ndarray, values: Array, bumps: int, stiffness: float) -> Array:
    """A smooth least-squares curve through the values, on the table's nodes."""
    offsets = (_TABLE[:, None] - np.linspace(0, 1, bumps)) * (bumps - 1)
    basis = np.exp(-0.5 * (offsets / 1.3) ** 2)
    counts, sums = (np.bincount(nearest, each, len(_TABLE)) for each in (None, values))
    normal = (basis.T * counts) @ basis + stiffness * np.eye(bumps)
    return basis @ np.linalg.solve(normal, basis.T @ sums)


def _look_up(table: Array, a: Array) -> Array:
    place = a.clip(0, 1) * (len(table) - 1)
    below = place.astype(np.intp)
    return table[below] + (place - below) * np.diff(table, append=table[-1])[below]
