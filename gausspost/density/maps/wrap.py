"""Moving the seam of a periodic parameter."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from ...numerics.arrays import Array
from ..plain import Data, number, require
from .base import require_same
from .curve import FixedCurve


@dataclass(frozen=True)
class Wrap(FixedCurve):
    """Takes one period onto another that starts at ``seam``, where there are few samples."""

    name = "wrap"
    seam: float
    lower: float
    upper: float

    def forward(self, x: Array) -> tuple[Array, float]:
        return np.where(x < self.seam, x + (self.upper - self.lower), x), 0.0

    def inverse(self, y: Array) -> Array:
        return np.where(y > self.upper, y - (self.upper - self.lower), y)

    def image(self, ends: Array) -> Array:
        require_same(np.array([self.lower, self.upper]), ends)
        return np.array([self.seam, self.seam + (self.upper - self.lower)])

    def to_data(self) -> Data:
        return asdict(self)

    @classmethod
    def from_data(cls, data: Data) -> Self:
        seam, lower, upper = (number(data, key) for key in ("seam", "lower", "upper"))
        require(lower <= seam < upper, "a wrap's seam must lie inside its period")
        return cls(seam, lower, upper)
