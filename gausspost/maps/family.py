"""Families of one-parameter maps that a fit chooses from."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import GaussPostError
from ..parameters import Array
from ..plain import Data, entry, indices, numbers, require
from ..roots import solve_increasing
from .curve import Curve, Derivatives

FAMILIES: dict[str, type["Family"]] = {}

_PENALTY = 1e-4  # the paper's epsilon, with its power of 4


def is_built_in(kind: type[Curve]) -> bool:
    return kind.__module__.startswith(f"{__package__}.")


class Family(Curve):
    """A family of increasing maps of one parameter. Subclass it to add your own.

    Give the class a `name`, the `identity` values of its parameters, and `transform`. Its input
    has mean 0 and spread 1, and lies between ``self.lower`` and ``self.upper``; beyond them
    gausspost continues the map as a straight line. Any real ``self.params`` must give an
    increasing map. `invert` and `differentiate` are numerical unless you override them.

    A saved posterior that uses your family opens wherever the class has been imported.

    Examples
    --------
    >>> class SinhArcsinh(Family):
    ...     name = "sinh-arcsinh"
    ...     identity = (0.0, 0.0)
    ...
    ...     def transform(self, x):
    ...         skew, tail = self.params[0], np.exp(self.params[1])
    ...         inner = tail * np.arcsinh(x) - skew
    ...         return np.sinh(inner), np.log(tail * np.cosh(inner) / np.hypot(1, x))
    """

    name: ClassVar[str]
    identity: ClassVar[Sequence[float]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            return
        if not is_built_in(cls) and cls.name in (
            "abc",
            "box-cox",
            "spline",
            "scale",
            "fence",
            "unbox",
            "wrap",
        ):
            raise GaussPostError(
                f"{cls.name!r} names a built-in map; give your family another name"
            )
        FAMILIES[cls.name] = cls

    def __init__(
        self, params: Sequence[float] | Array, lower: float, upper: float, _pins: Sequence[int] = ()
    ) -> None:
        self.params = np.array(params, dtype=float)
        self.params.flags.writeable = False
        self.lower, self.upper = float(lower), float(upper)
        # Ends (0 lower, 1 upper) that are walls: the map is rescaled to leave them in place.
        self._pins = tuple(_pins)

    def transform(self, x: Array) -> tuple[Array, Array]:
        """The mapped values y, and ln dy/dx."""
        raise GaussPostError(f"the family {type(self).__name__} must define transform(self, x)")

    def invert(self, y: Array) -> Array:
        """The x that `transform` takes to y."""

        def with_slope(x: Array) -> tuple[Array, Array]:
            value, log_slope = self.transform(x)
            return value, np.exp(log_slope)

        return solve_increasing(with_slope, y, self.lower, self.upper)

    def differentiate(self, x: Array) -> tuple[Array, Array, Array, Array, Array]:
        """y and ln dy/dx; the latter's derivative by x; and the derivatives of both by each
        parameter, shape (parameters, points)."""
        step = 1e-6
        left, right = np.maximum(x - step, self.lower), np.minimum(x + step, self.upper)
        by_x = (self.transform(right)[1] - self.transform(left)[1]) / (right - left)
        by_params = np.empty((2, len(self.params), len(x)))
        for i, nudge in enumerate(step * np.eye(len(self.params))):
            above = self._with_params(self.params + nudge).transform(x)
            below = self._with_params(self.params - nudge).transform(x)
            for part in (0, 1):
                by_params[part, i] = (above[part] - below[part]) / (2 * step)
        y, log_slope = self.transform(x)
        return y, log_slope + np.zeros_like(x), by_x, by_params[0], by_params[1]

    def __repr__(self) -> str:
        return f"<{self.name} map with parameters {np.round(self.params, 4).tolist()}>"

    def _with_params(self, params: Array) -> Self:
        return type(self)(params, self.lower, self.upper, self._pins)

    def _penalty(self) -> tuple[float, Array]:
        away = self.params - np.asarray(self.identity)
        return _PENALTY * float(np.sum(away**4)), 4 * _PENALTY * away**3

    @cached_property
    def _ends(self) -> Array:
        return np.array([self.lower, self.upper])

    @cached_property
    def _at_ends(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # during a fit, a pole may sit on an end beyond the rows
            y, log_slope = self.transform(self._ends)
            return y, np.exp(log_slope) + np.zeros(2)

    @cached_property
    def _pinning(self) -> tuple[float, float]:
        """The gain and offset that return the pinned ends to their places."""
        if not self._pins:
            return 1.0, 0.0
        image, pin = self._at_ends[0], self._pins[0]
        gain = (self.upper - self.lower) / (image[1] - image[0]) if len(self._pins) == 2 else 1.0
        return gain, self._ends[pin] - gain * image[pin]

    def _is_inside(self, x: Array) -> bool:
        return self.lower <= x.min() and x.max() <= self.upper

    def _forward(self, x: Array) -> tuple[Array, Array]:
        inside = x.clip(self.lower, self.upper)
        (past,) = (inside != x).nonzero()
        y, log_slope = self.transform(inside)
        if len(past):
            slope = np.exp(log_slope[past] if np.ndim(log_slope) else log_slope)
            y[past] += slope * (x[past] - inside[past])
        if not self._pins:
            return y, log_slope
        gain, offset = self._pinning
        return gain * y + offset, log_slope + np.log(gain)

    def _inverse(self, y: Array) -> Array:
        if self._pins:
            y = (y - self._pinning[1]) / self._pinning[0]
        image, slopes = self._at_ends
        inside = y.clip(*image)
        (past,) = (inside != y).nonzero()
        x = self.invert(inside)
        if len(past):
            excess = y[past] - inside[past]
            x[past] += excess / np.where(excess < 0, *slopes)
        return x

    def _derivatives(self, x: Array) -> Derivatives:
        inside = x if self._is_inside(x) else np.clip(x, self.lower, self.upper)
        y, log_slope, by_x, y_by, slope_by = self.differentiate(inside)
        if inside is not x:
            excess = np.exp(log_slope) * (x - inside)
            y, y_by = y + excess, y_by + excess * slope_by
            by_x = np.where(x == inside, by_x, 0.0)
        if self._pins:
            gain, offset = self._pinning
            image, _, _, image_by, _ = self.differentiate(self._ends)
            y_by = y_by - image_by[:, self._pins[0], None]
            if len(self._pins) == 2:
                gain_by = -np.diff(image_by) / (image[1] - image[0])
                y_by = gain * (y_by + gain_by * (y - image[self._pins[0]]))
                slope_by = slope_by + gain_by
            y, log_slope = gain * y + offset, log_slope + np.log(gain)
        return Derivatives(y, log_slope, by_x, y_by, slope_by)

    def _to_data(self) -> Data:
        pins = {"pins": list(self._pins)} if self._pins else {}
        return {"params": self.params.tolist(), "range": [self.lower, self.upper], **pins}

    @classmethod
    def _from_data(cls, data: Data) -> Self:
        lower, upper = numbers(data, "range", 2)
        require(lower < 0 < upper, "a map's range must run from below 0 to above 0")
        params = numbers(data, "params", len(cls.identity))
        return cls(params, lower, upper, cls._pins_from(data))._checked()

    @staticmethod
    def _pins_from(data: Data) -> tuple[int, ...]:
        pins = indices(entry(data, "pins"), "pins", 2) if "pins" in data else ()
        require(pins in ((), (0,), (1,), (0, 1)), "pins must be [0], [1] or [0, 1]")
        return pins

    def _checked(self) -> Self:
        image, slopes = self._at_ends
        require(
            np.isfinite([image, slopes]).all() and slopes.min() > 0 and image[0] < image[1],
            f"the parameters of a {self.name} map do not give a finite, increasing function",
        )
        return self
