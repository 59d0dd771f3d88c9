"""What every map is. Inside the package, points are the columns of a (d, n) array."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from ...numerics.arrays import Array, Index
from ..plain import Data, require

Pullback = Callable[[Array, Array, bool], tuple[Array, Array]]
"""``pull(slopes, weights, per_point)`` differentiates ``slopes · y + weights · log_jacobian``.

It gives the derivative by x, shape (d, n), and by the map's parameters: shape (p,), summed over
the points, or (p, n) if ``per_point``.
"""


MAPS: dict[str, type["Map"]] = {}


class Map(ABC):
    """An immutable bijection of d-dimensional points."""

    kind: ClassVar[str]
    """Its name in a saved file. A class that has one is listed in `MAPS`."""

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            MAPS[cls.kind] = cls

    @abstractmethod
    def forward(self, x: Array) -> tuple[Array, Array]:
        """The image of the points, and ln |det dy/dx| at each."""

    @abstractmethod
    def inverse(self, y: Array) -> Array: ...

    @abstractmethod
    def linearise(self, x: Array) -> tuple[Array, Array, Pullback]:
        """What `forward` gives, and the derivatives there."""

    @property
    @abstractmethod
    def params(self) -> Array:
        """The numbers that a fit may vary, free of constraints."""

    @abstractmethod
    def with_params(self, params: Array) -> Self: ...

    @property
    def owners(self) -> Index:
        """For each of `params`, the coordinate that it shapes, or -1."""
        return np.full(len(self.params), -1)

    def penalty(self) -> tuple[float, Array]:
        """Minus ln of a weak prior on `params`, and its gradient."""
        return 0.0, np.zeros(len(self.params))

    def image(self, truncation: Array) -> Array:
        """Where it takes the (d, 2) truncation. One that it does not fit would lose mass."""
        require(not np.isfinite(truncation).any(), f"a {self.kind} map cannot follow a bound")
        return truncation

    def restricted(self, keep: list[int]) -> Self | None:
        """The map of the kept coordinates, or None if it computes them from others too."""
        return None

    @abstractmethod
    def to_data(self) -> Data: ...

    @classmethod
    @abstractmethod
    def from_data(cls, data: Data, d: int) -> Self: ...


def total(values: Array, per_point: bool) -> Array:
    return values if per_point else values.sum(axis=-1)


def dot(left: Array, right: Array, per_point: bool) -> Array:
    """The `total` of their product."""
    return left * right if per_point else left @ right


def products(left: Array, right: Array, where: tuple[np.ndarray, ...], per_point: bool) -> Array:
    """``left[i] * right[j]`` for each pair (i, j) in ``where``."""
    if not per_point:
        return (left @ right.T)[where]
    found = right.take(where[1], axis=0)
    edges = [0, *(1 + np.flatnonzero(np.diff(where[0]))).tolist(), len(found)]
    for start, end in pairwise(edges if len(found) else ()):
        found[start:end] *= left[where[0][start]]
    return found


def require_same(stated: Array, actual: Array) -> None:
    require(np.allclose(stated, actual, rtol=1e-9, atol=0), "the maps do not match the bounds")
