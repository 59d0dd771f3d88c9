"""Centring and rescaling."""

import math
from dataclasses import asdict, dataclass
from typing import Self

from ...numerics.arrays import Array
from ..plain import Data, number, require
from .curve import FixedCurve


@dataclass(frozen=True)
class Scale(FixedCurve):
    """y = (x - centre) / width."""

    name = "scale"
    centre: float
    width: float

    def forward(self, x: Array) -> tuple[Array, float]:
        y = x - self.centre
        y /= self.width
        return y, -math.log(self.width)

    def inverse(self, y: Array) -> Array:
        return y * self.width + self.centre

    def to_data(self) -> Data:
        return asdict(self)

    @classmethod
    def from_data(cls, data: Data) -> Self:
        require(number(data, "width") > 0, "a scale's width must be positive")
        return cls(number(data, "centre"), number(data, "width"))
