"""Maps over a mixture: the density itself, without names or bounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np

from ..numerics.arrays import Array, Index
from . import rosenblatt
from .maps import (
    MAPS,
    Autoregressive,
    Curve,
    Elementwise,
    LogDistance,
    Map,
    Unbox,
)
from .maps.base import require_same
from .maps.elementwise import Run
from .mixture import Mixture
from .plain import Data, entry, require


@dataclass(frozen=True, eq=False)
class Flow:
    """Points are the columns of a (d, n) array, and must lie inside the posterior's bounds."""

    maps: tuple[Map, ...]
    base: Mixture

    @property
    def is_elementwise(self) -> bool:
        return all(isinstance(step, Elementwise) for step in self.maps)

    @property
    def is_gaussian(self) -> bool:
        """Whether it is one Gaussian, but for any truncation."""
        is_curved = any(isinstance(step, Autoregressive) and step.monomials for step in self.maps)
        return (
            len(self.base) == 1 and not is_curved and not any(len(c.params) for _, c in self.curves)
        )

    @property
    def curves(self) -> list[tuple[int, Curve]]:
        """Every curve, with its coordinate."""
        return [pair for step in self.maps if isinstance(step, Elementwise) for pair in step.active]

    def unboxes(self, i: int) -> bool:
        return any(j == i and isinstance(curve, Unbox | LogDistance) for j, curve in self.curves)

    def blocks(self, n: int) -> Iterator[slice]:
        """Few enough points at a time for the scratch arrays to stay in the cache."""
        d = len(self.base.truncation)
        size = min(max(2**17 // d, 1024), 8192)
        if len(self.base) == 1 and self.is_elementwise:  # it then works a coordinate at a time
            size = min(max(400_000 // d, 2000), 25_000)
        return (slice(start, start + size) for start in range(0, n, size))

    @cached_property
    def _stages(self) -> list[Map | Run]:
        stages: list[Map | Run] = []
        for _, steps in groupby(self.maps, type):
            group = list(steps)
            layers = [step for step in group if isinstance(step, Elementwise)]
            stages += [Run(layers)] if layers else group
        return stages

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

    def linearise(self, x: Array) -> tuple[Array, Callable[..., tuple[Array, Array]]]:
        """ln density, and ``pull(weights, per_point)`` for its derivatives by x and `params`.

        Further arguments of ``pull`` are appended to the latter, which is too large to copy.
        """
        log_jacobian, pulls = np.zeros(x.shape[1]), []
        for step in self.maps:
            x, part, step_pull = step.linearise(x)
            log_jacobian += part
            pulls.append(step_pull)
        log_prob, base_pull = self.base.linearise(x)

        def pull(weights: Array, per_point: bool, *more: Array) -> tuple[Array, Array]:
            slopes, by_base = base_pull(weights, per_point)
            by_params = [by_base]
            for step_pull in reversed(pulls):
                slopes, by_step = step_pull(slopes, weights, per_point)
                by_params.append(by_step)
            return slopes, np.concatenate([*by_params[::-1], *more])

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

    @property
    def owners(self) -> Index:
        return np.concatenate([part.owners for part in self._parts])

    def with_params(self, params: Array) -> Self:
        *parts, rest = np.split(params, np.cumsum([len(m.params) for m in self.maps], dtype=int))
        maps = (m.with_params(p) if len(p) else m for m, p in zip(self.maps, parts, strict=True))
        return type(self)(tuple(maps), self.base.with_params(rest))

    def penalty(self) -> tuple[float, Array]:
        values, gradients = zip(*(part.penalty() for part in self._parts), strict=True)
        return sum(values), np.concatenate(gradients)

    def marginal(self, keep: list[int]) -> Self | None:
        """The exact density of the kept coordinates, or None where it has no closed form.

        It has one if every map computes them from kept ones alone.
        """
        maps = self._restricted(keep)
        base = None if maps is None else self.base.marginal(keep)
        return None if maps is None or base is None else type(self)(maps, base)

    def conditional(self, values: dict[int, float]) -> Self | None:
        """The exact density of the other coordinates, or None where it has no closed form."""
        if not self.is_elementwise:
            return None
        fixed, keep = list(values), [i for i in range(len(self.base.truncation)) if i not in values]
        y = np.array([[values[i]] for i in fixed])
        for step in self._restricted(fixed) or ():
            y = step.forward(y)[0]
        base = self.base.conditional(fixed, y[:, 0])
        return None if base is None else type(self)(self._restricted(keep) or (), base)

    def _restricted(self, keep: list[int]) -> tuple[Map, ...] | None:
        maps = []
        for step in self.maps:
            if (part := step.restricted(keep)) is None:
                return None
            if not isinstance(part, Elementwise) or part.active:
                maps.append(part)
        return tuple(maps)

    def to_data(self) -> Data:
        maps = [{"map": step.kind, **step.to_data()} for step in self.maps]
        return {"maps": maps, "base": self.base.to_data()}

    @classmethod
    def from_data(cls, data: Data, box: Array) -> Self:
        """The flow over the given (d, 2) bounds."""
        maps = []
        for step in entry(data, "maps", list):
            kind = entry(step, "map", str)
            require(kind in MAPS, f"{kind!r} is not a kind of map")
            maps.append(MAPS[kind].from_data(step, len(box)))
        flow = cls(tuple(maps), Mixture.from_data(entry(data, "base"), len(box)))
        for step in maps:
            box = step.image(box)
        require_same(flow.base.truncation, box)
        return flow
