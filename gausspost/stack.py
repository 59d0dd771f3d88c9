"""Maps over a mixture: the density itself, without names or bounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, takewhile
from typing import Self, cast

import numpy as np

from . import rosenblatt
from .maps import MAPS, Bend, Elementwise, Fence, Linear, Map, Scale, Unbox, Wrap
from .maps.elementwise import Run
from .mixture import Mixture
from .parameters import Array
from .plain import Data, entry, require


@dataclass(frozen=True, eq=False)
class Stack:
    """Points are the columns of a (d, n) array, and must lie inside the posterior's bounds."""

    maps: tuple[Map, ...]
    base: Mixture

    @property
    def is_elementwise(self) -> bool:
        return all(isinstance(step, Elementwise) for step in self.maps)

    def unboxes(self, i: int) -> bool:
        layers = (step for step in self.maps if isinstance(step, Elementwise))
        return any(isinstance(layer.curves[i], Unbox) for layer in layers)

    @property
    def piece_size(self) -> int:
        """Few enough points for the scratch arrays to stay in the cache."""
        return min(max(2**17 // self.base.means.size, 1024), 8192)

    def pieces(self, n: int) -> Iterator[slice]:
        return (slice(start, start + self.piece_size) for start in range(0, n, self.piece_size))

    def blocks(self, n: int) -> Iterator[slice]:
        """Pieces for `log_prob`, which can take more where it works a coordinate at a time."""
        if len(self.base) > 1 or not self.is_elementwise:
            return self.pieces(n)
        size = min(max(400_000 // len(self.base.walls), 2000), 25_000)
        return (slice(start, start + size) for start in range(0, n, size))

    @cached_property
    def _stages(self) -> list[Map | Run]:
        stages: list[Map | Run] = []
        for _, steps in groupby(self.maps, type):
            group = list(steps)
            layers = [step for step in group if isinstance(step, Elementwise)]
            stages += [Run(layers)] if layers else group
        return stages

    def split_curves(self) -> tuple[Run, Self]:
        """The elementwise maps that come first, and the stack that is left."""
        leading = takewhile(lambda step: isinstance(step, Elementwise), self.maps)
        layers = cast(list[Elementwise], list(leading))
        return Run(layers), type(self)(self.maps[len(layers) :], self.base)

    def forward(self, x: Array) -> tuple[Array, Array]:
        """The points in the base's coordinates, and the ln Jacobian."""
        log_jacobian = np.zeros(x.shape[1])
        for stage in self._stages:
            x, part = stage.forward(x)
            log_jacobian += part
        return x, log_jacobian

    def inverse(self, y: Array) -> Array:
        for stage in reversed(self._stages):
            y = stage.inverse(y)
        return y

    def log_prob(self, x: Array) -> Array:
        result = np.empty(x.shape[1])
        for block in self.blocks(x.shape[1]):
            y, log_jacobian = self.forward(x[:, block])
            np.add(self.base.log_prob(y), log_jacobian, out=result[block])
        return result

    def linearise(self, x: Array) -> tuple[Array, Callable[[Array, bool], tuple[Array, Array]]]:
        """ln density, and ``pull(weights, per_point)`` for its derivatives by x and `params`."""
        log_jacobian, pulls = np.zeros(x.shape[1]), []
        for step in self.maps:
            x, part, step_pull = step.linearise(x)
            log_jacobian += part
            pulls.append(step_pull)
        log_prob, base_pull = self.base.linearise(x)

        def pull(weights: Array, per_point: bool) -> tuple[Array, Array]:
            slopes, by_base = base_pull(weights, per_point)
            by_params = [by_base]
            for step_pull in reversed(pulls):
                slopes, by_step = step_pull(slopes, weights, per_point)
                by_params.append(by_step)
            return slopes, np.concatenate(by_params[::-1])

        return log_prob + log_jacobian, pull

    def to_normal(self, x: Array) -> Array:
        return rosenblatt.to_normal(self.base, self.forward(x)[0])

    def from_normal(self, z: Array) -> Array:
        return self.inverse(rosenblatt.from_normal(self.base, z))

    @property
    def _parts(self) -> tuple[Map | Mixture, ...]:
        return *self.maps, self.base

    @property
    def params(self) -> Array:
        return np.concatenate([part.params for part in self._parts])

    def with_params(self, params: Array) -> Self:
        *parts, rest = np.split(params, np.cumsum([len(m.params) for m in self.maps], dtype=int))
        maps = (m.with_params(p) if len(p) else m for m, p in zip(self.maps, parts, strict=True))
        return type(self)(tuple(maps), self.base.with_params(rest))

    def penalty(self) -> tuple[float, Array]:
        values, gradients = zip(*(part.penalty() for part in self._parts), strict=True)
        return sum(values), np.concatenate(gradients)

    def marginal(self, keep: list[int]) -> Self | None:
        """The exact density of the kept coordinates, or None where it has no closed form."""
        return self._over(keep, self.base.marginal(keep) if self.is_elementwise else None)

    def conditional(self, values: dict[int, float]) -> Self | None:
        """The exact density of the other coordinates, or None where it has no closed form."""
        if not self.is_elementwise:
            return None
        fixed = list(values)
        y = np.array([[values[i]] for i in fixed])
        for step in self._curves_of(fixed):
            y = step.forward(y)[0]
        keep = [i for i in range(len(self.base.walls)) if i not in values]
        return self._over(keep, self.base.conditional(fixed, y[:, 0]))

    def _over(self, keep: list[int], base: Mixture | None) -> Self | None:
        return None if base is None else type(self)(self._curves_of(keep), base)

    def _curves_of(self, keep: list[int]) -> tuple[Elementwise, ...]:
        layers = (step for step in self.maps if isinstance(step, Elementwise))
        kept = (Elementwise(tuple(layer.curves[i] for i in keep)) for layer in layers)
        return tuple(layer for layer in kept if layer.active)

    def to_data(self) -> Data:
        maps = [{"map": step.kind, **step.to_data()} for step in self.maps]
        return {"maps": maps, "base": self.base.to_data()}

    @classmethod
    def from_data(cls, data: Data, box: Array) -> Self:
        """The stack over the given (d, 2) bounds."""
        maps = []
        for step in entry(data, "maps", list):
            kind = entry(step, "map", str)
            require(kind in MAPS, f"{kind!r} is not a kind of map")
            maps.append(MAPS[kind].from_data(step, len(box)))
        stack = cls(tuple(maps), Mixture.from_data(entry(data, "base"), len(box)))
        for step in maps:
            box = walls_after(step, box)
        _require_walls(stack.base.walls, box)
        return stack


def walls_after(step: Map, walls: Array) -> Array:
    """Where a map takes the walls. A map that does not fit them would lose mass, and is refused."""
    if isinstance(step, Bend):
        _require_walls(step.walls, walls)
        return step.image_walls
    if isinstance(step, Linear):
        walled = np.isfinite(walls).any(axis=1)
        moved = (step.matrix != np.eye(len(walls)))[walled].any()
        require(not moved, "a linear map mixes a coordinate that has a wall")
        return walls
    assert isinstance(step, Elementwise)
    walls = walls.copy()
    for i, curve in step.active:
        if isinstance(curve, Wrap):
            _require_walls(np.array([curve.lower, curve.upper]), walls[i])
            walls[i] = curve.seam, curve.seam + (curve.upper - curve.lower)
            continue
        closed = np.isfinite(walls[i])
        removed = np.isfinite(curve.bounds) if isinstance(curve, Fence | Unbox) else closed & False
        if isinstance(curve, Fence | Unbox):
            _require_walls(np.array(curve.bounds)[removed], walls[i, removed])
        moved = closed & ~removed
        if moved.any():
            with np.errstate(all="ignore"):
                image = curve._forward(walls[i, moved])[0]
            # Pinned ends come back to their places only to rounding.
            is_pinned = not isinstance(curve, Scale) and np.allclose(image, walls[i, moved], 1e-9)
            walls[i, moved] = walls[i, moved] if is_pinned else image
        walls[i, removed] = np.array([-np.inf, np.inf])[removed]
    return walls


def _require_walls(stated: Array, actual: Array) -> None:
    require(np.allclose(stated, actual, rtol=1e-9, atol=0), "the maps do not match the bounds")
