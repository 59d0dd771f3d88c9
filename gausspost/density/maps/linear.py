"""A linear map."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...numerics.arrays import Array, Index
from ..plain import Data, entry, numbers, require
from .base import Map, Pullback, products


@dataclass(frozen=True, eq=False)
class Linear(Map):
    """y = matrix · x. A row of the identity stays so in a fit, which keeps its bounds in place."""

    kind = "linear"
    matrix: Array
    fixed: bool = False
    """Whether a fit leaves it alone, as it must if it lines an edge up with an axis."""

    @cached_property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1])

    @cached_property
    def _inverse_matrix(self) -> Array:
        return np.linalg.inv(self.matrix)

    @cached_property
    def _free(self) -> tuple[np.ndarray, ...]:
        mixing = (self.matrix != np.eye(len(self.matrix))).any(axis=1) & (not self.fixed)
        return np.nonzero(np.broadcast_to(mixing[:, None], self.matrix.shape))

    def forward(self, x: Array) -> tuple[Array, Array]:
        return self.matrix @ x, np.full(x.shape[1], self.log_determinant)

    def inverse(self, y: Array) -> Array:
        return self._inverse_matrix @ y

    def linearise(self, x: Array) -> tuple[Array, Array, Pullback]:
        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            volume = self._inverse_matrix.T[self._free]
            by_params = products(slopes, x, self._free, per_point)
            by_params += np.outer(volume, weights) if per_point else volume * weights.sum()
            return self.matrix.T @ slopes, by_params

        return *self.forward(x), pull

    @property
    def params(self) -> Array:
        return self.matrix[self._free]

    @property
    def owners(self) -> Index:
        return self._free[0]

    def with_params(self, params: Array) -> Self:
        matrix = self.matrix.copy()
        matrix[self._free] = params
        return type(self)(matrix, self.fixed)

    def image(self, truncation: Array) -> Array:
        moved = (self.matrix != np.eye(len(truncation)))[np.isfinite(truncation).any(axis=1)]
        require(not moved.any(), "a linear map mixes a truncated coordinate")
        return truncation

    def restricted(self, keep: list[int]) -> Self | None:
        rows = self.matrix[keep]
        is_mixed = np.delete(rows, keep, axis=1).any()
        return None if is_mixed else type(self)(rows[:, keep], self.fixed)

    def to_data(self) -> Data:
        return {"matrix": self.matrix.tolist()} | ({"fixed": True} if self.fixed else {})

    @classmethod
    def from_data(cls, data: Data, d: int) -> Self:
        matrix = numbers(data, "matrix", d, d)
        with np.errstate(all="ignore"):
            sound = np.abs(matrix).max() < 1e100 and np.linalg.cond(matrix) < 1e14
        require(sound, "a linear map's matrix has no inverse")
        return cls(matrix, "fixed" in data and entry(data, "fixed", bool))
