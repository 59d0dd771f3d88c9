"""A member of a family as a curve of a flow."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ...numerics.arrays import Array
from ..plain import Data, entry, indices, numbers, require
from .base import Pullback, dot, total
from .curve import Curve, Linearised
from .family import Family

_PENALTY = 1e-4  # the paper's epsilon, with its power of 4


class FamilyCurve(Curve):
    """The family's map within its range, and a straight line beyond.

    ``pins`` are the ends (0 lower, 1 upper) that are active bounds: the map is rescaled to leave
    them in place.
    """

    def __init__(self, family: Family, pins: Sequence[int] = ()) -> None:
        self.family, self.pins = family, tuple(pins)
        self.name, self.params = family.name, family.params

    def with_params(self, params: Array) -> Self:
        family = self.family
        return type(self)(type(family)(params, family.lower, family.upper), self.pins)

    def image(self, ends: Array) -> Array:
        # Pinned ends come back to their places only to rounding.
        return ends if np.allclose(image := super().image(ends), ends, 1e-9) else image

    def penalty(self) -> tuple[float, Array]:
        away = self.params - np.asarray(self.family.identity)
        cubes = away * away * away
        return _PENALTY * float(cubes @ away), 4 * _PENALTY * cubes

    @cached_property
    def _ends(self) -> Array:
        return np.array([self.family.lower, self.family.upper])

    @cached_property
    def _at_ends(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # during a fit, a pole may sit on an end beyond the rows
            y, log_slope = self.family.transform(self._ends)
            return y, np.exp(log_slope) + np.zeros(2)

    @cached_property
    def pinning(self) -> tuple[float, float]:
        """The gain and offset that return the pinned ends to their places."""
        return self._pinning_of(self._at_ends[0]) if self.pins else (1.0, 0.0)

    def _pinning_of(self, image: Array) -> tuple[float, float]:
        pin = self.pins[0]
        gain = (
            (self.family.upper - self.family.lower) / (image[1] - image[0])
            if len(self.pins) == 2
            else 1.0
        )
        return gain, self._ends[pin] - gain * image[pin]

    def forward(self, x: Array) -> tuple[Array, Array]:
        inside = x.clip(self.family.lower, self.family.upper)
        (past,) = (inside != x).nonzero()
        y, log_slope = self.family.transform(inside)
        if len(past):
            slope = np.exp(log_slope[past] if np.ndim(log_slope) else log_slope)
            y[past] += slope * (x[past] - inside[past])
        if not self.pins:
            return y, log_slope
        gain, offset = self.pinning
        return gain * y + offset, log_slope + np.log(gain)

    def inverse(self, y: Array) -> Array:
        if self.pins:
            y = (y - self.pinning[1]) / self.pinning[0]
        image, slopes = self._at_ends
        inside = y.clip(*image)
        (past,) = (inside != y).nonzero()
        x = self.family.invert(inside)
        if len(past):
            excess = y[past] - inside[past]
            x[past] += excess / np.where(excess < 0, *slopes)
        return x

    def linearise(self, x: Array) -> Linearised:
        if not self.pins:
            return self._continued(x)
        # The ends ride along as two more points.
        y, log_slope, unpinned = self._continued(np.concatenate([x, self._ends]))
        image, pin = y[-2:], self.pins[0]
        gain, offset = self._pinning_of(image)
        by_ends = np.array([1, -1]) / (image[1] - image[0]) * (len(self.pins) == 2)  # of ln gain

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            slopes = slopes * gain
            by_log_gain = dot(slopes, y[:-2] - image[pin], per_point) + total(weights, per_point)
            by_image = np.multiply.outer(by_ends, by_log_gain)
            by_image[pin] -= total(slopes, per_point)
            on_y = np.concatenate([slopes, np.ones(2) if per_point else by_image])
            by_x, by_params = unpinned(on_y, np.concatenate([weights, np.zeros(2)]), per_point)
            if per_point:
                by_params = by_params[:, :-2] + by_params[:, -2:] @ by_image
            return by_x[:-2], by_params

        return gain * y[:-2] + offset, (log_slope + np.log(gain))[:-2], pull

    def _continued(self, x: Array) -> tuple[Array, Array, Pullback]:
        """Before any pinning."""
        inside = np.minimum(np.maximum(x, self.family.lower), self.family.upper)
        y, found, within = self.family._linearise(inside)  # noqa: SLF001
        log_slope = found if isinstance(found, np.ndarray) else np.full(len(x), found)
        if not len(past := (inside != x).nonzero()[0]):
            return y, log_slope, within
        slope = np.exp(log_slope[past])
        y, rise = y.copy(), slope * (x[past] - inside[past])
        y[past] += rise

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            weights = weights.copy()
            weights[past] += slopes[past] * rise
            by_x, by_params = within(slopes, weights, per_point)
            by_x[past] = slopes[past] * slope
            return by_x, by_params

        return y, log_slope, pull

    def to_data(self) -> Data:
        pins = {"pins": list(self.pins)} if self.pins else {}
        return {
            "params": self.params.tolist(),
            "range": [self.family.lower, self.family.upper],
            **pins,
        }

    @classmethod
    def from_data(cls, kind: type[Family], data: Data) -> Self:
        pins = indices(entry(data, "pins"), "pins", 2) if "pins" in data else ()
        require(pins in ((), (0,), (1,), (0, 1)), "pins must be [0], [1] or [0, 1]")
        curve = cls(cls._family_from(kind, data), pins)
        require(
            curve.is_sound,
            f"the parameters of a {curve.name} map do not give a finite, increasing function",
        )
        return curve

    @staticmethod
    def _family_from(kind: type[Family], data: Data) -> Family:
        lower, upper = numbers(data, "range", 2)
        require(lower < 0 < upper, "a map's range must run from below 0 to above 0")
        return kind(numbers(data, "params", len(kind.identity)), lower, upper)

    @property
    def is_sound(self) -> bool:
        image, slopes = self._at_ends
        return bool(np.isfinite([image, slopes]).all() and slopes.min() > 0 and image[0] < image[1])
