"""A map that acts on each coordinate alone."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...errors import GaussPostError
from ...numerics.arrays import Array, Index
from ..plain import Data, entry, require
from .base import Map, Pullback
from .bound_stretch import BoundStretch
from .curve import Curve, FixedCurve
from .family import FAMILIES
from .family_curve import FamilyCurve
from .heavy_tail import HeavyTail
from .light_tail import LightTail
from .log_distance import LogDistance
from .scale import Scale
from .soft_wall import SoftWall
from .spline import Spline, SplineCurve
from .unbox import Unbox
from .wrap import Wrap

_FIXED: dict[str, type[FixedCurve]] = {
    curve.name: curve
    for curve in (Scale, BoundStretch, Unbox, Wrap, LogDistance, HeavyTail, LightTail, SoftWall)
}


@dataclass(frozen=True, eq=False)
class Elementwise(Map):
    """One curve for each coordinate; None leaves a coordinate as it is."""

    kind = "elementwise"
    curves: tuple[Curve | None, ...]

    @cached_property
    def active(self) -> list[tuple[int, Curve]]:
        return [(i, curve) for i, curve in enumerate(self.curves) if curve is not None]

    def _blank(self, x: Array) -> Array:
        return np.empty_like(x) if len(self.active) == len(x) else x.copy()

    def forward(self, x: Array) -> tuple[Array, Array]:
        return Run((self,)).forward(x)

    def inverse(self, y: Array) -> Array:
        return Run((self,)).inverse(y)

    def linearise(self, x: Array) -> tuple[Array, Array, Pullback]:
        y, log_jacobian = self._blank(x), np.zeros(x.shape[1])
        pulls, constant = [], 0.0
        for i, curve in self.active:
            y[i], log_slope, curve_pull = curve.linearise(x[i])
            pulls.append((i, curve_pull))
            if isinstance(log_slope, float):
                constant += log_slope
            else:
                log_jacobian += log_slope
        log_jacobian += constant

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            by_x = self._blank(slopes)
            by_params: list[Array] = [np.empty((0, x.shape[1]) if per_point else 0)]
            for i, curve_pull in pulls:
                by_x[i], by_own = curve_pull(slopes[i], weights, per_point)
                by_params.append(by_own)
            return by_x, np.concatenate(by_params)

        return y, log_jacobian, pull

    @cached_property
    def params(self) -> Array:
        return np.concatenate([np.empty(0), *(curve.params for _, curve in self.active)])

    @property
    def owners(self) -> Index:
        return np.array([i for i, curve in self.active for _ in curve.params], dtype=np.intp)

    def with_params(self, params: Array) -> Self:
        curves, start = list(self.curves), 0
        for i, curve in self.active:
            curves[i] = curve.with_params(params[start : start + len(curve.params)])
            start += len(curve.params)
        return type(self)(tuple(curves))

    def penalty(self) -> tuple[float, Array]:
        parts = [curve.penalty() for _, curve in self.active]
        return sum(v for v, _ in parts), np.concatenate([np.empty(0), *(g for _, g in parts)])

    def image(self, truncation: Array) -> Array:
        image = truncation.copy()
        for i, curve in self.active:
            image[i] = curve.image(truncation[i])
        return image

    def restricted(self, keep: list[int]) -> Self:
        return type(self)(tuple(self.curves[i] for i in keep))

    def to_data(self) -> Data:
        return {"curves": [c and {"curve": c.name, **c.to_data()} for c in self.curves]}

    @classmethod
    def from_data(cls, data: Data, d: int) -> Self:
        curves = entry(data, "curves", list)
        require(len(curves) == d, f"an elementwise map needs {d} curves, not {len(curves)}")
        return cls(tuple(None if curve is None else _curve_from(curve) for curve in curves))


class Run:
    """Elementwise maps in a row. Each coordinate passes through all while it is in the cache."""

    def __init__(self, layers: Iterable[Elementwise]) -> None:
        columns = zip(*(layer.curves for layer in layers), strict=True)
        self.curves = [[curve for curve in column if curve is not None] for column in columns]

    def forward(self, x: Array) -> tuple[Array, Array]:
        y, log_jacobian, constant = np.empty(x.shape), np.zeros(x.shape[1]), 0.0
        for i, values in enumerate(x):
            for curve in self.curves[i]:
                values, log_slope = curve.forward(values)
                if isinstance(log_slope, float):
                    constant += log_slope
                else:
                    log_jacobian += log_slope
            y[i] = values
        return y, log_jacobian + constant

    def inverse(self, y: Array) -> Array:
        x = np.empty(y.shape)
        for i, values in enumerate(y):
            for curve in reversed(self.curves[i]):
                values = curve.inverse(values)
            x[i] = values
        return x


class UnknownFamilyError(GaussPostError):
    """A sound file names a user's family that has not been imported."""


def _curve_from(data: Data) -> Curve:
    name = entry(data, "curve", str)
    if name in _FIXED:
        return _FIXED[name].from_data(data)
    if name == Spline.name:
        return SplineCurve.from_data(Spline, data)
    if name not in FAMILIES:
        raise UnknownFamilyError(
            f"it uses the map family {name!r}, which is not built in; "
            "import the module that defines that Family before loading"
        )
    return FamilyCurve.from_data(FAMILIES[name], data)
