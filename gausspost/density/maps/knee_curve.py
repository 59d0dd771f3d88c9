"""What the curves that act only on the tails have in common."""

from dataclasses import dataclass
from typing import Self

from ...numerics.arrays import Array
from ..plain import Data, interval_data, intervals, number, require
from .curve import FixedCurve


@dataclass(frozen=True)
class KneeCurve(FixedCurve):
    """The identity between two knees. Beyond them it bends, on the scale of ``width``."""

    knees: tuple[float, float]
    width: float

    def _is_idle(self, x: Array) -> bool:
        return bool(self.knees[0] <= x.min() and x.max() <= self.knees[1])

    def _excess(self, x: Array) -> tuple[Array, Array]:
        """The nearest point between the knees, and the signed distance from it in widths."""
        inside = x.clip(*self.knees)
        return inside, (x - inside) / self.width

    def to_data(self) -> Data:
        return {"knees": interval_data(self.knees), "width": self.width}

    @classmethod
    def from_data(cls, data: Data) -> Self:
        (lower, upper), width = intervals(data, "knees").tolist(), number(data, "width")
        require(1e-50 < width < 1e50, "a tail's width must be positive")
        return cls((lower, upper), width)
