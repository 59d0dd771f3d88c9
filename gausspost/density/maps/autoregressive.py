"""An autoregressive (triangular) map, which straightens curved degeneracies."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...numerics.arrays import Array, Index
from ..plain import Data, entry, indices, interval_data, intervals, number, numbers, require
from .base import Map, Pullback, products, require_same
from .quantile_map import QuantileMap

Monomial = tuple[int, ...]

# ln of the scale is held within this, so that no point overflows however far out it lies.
LOG_SCALE_LIMIT = 30.0


@dataclass(frozen=True, eq=False)
class Autoregressive(Map):
    """y = (x - shift) / scale, for each coordinate, from the ones before it in ``order``.

    The shift and ln scale are linear in the features [1, x, monomials]. Monomials are products of
    saturated coordinates, which level off beyond ``ranges``: far out, the map is linear.
    A coordinate with ``truncation`` then goes through a `QuantileMap`, which takes its ends to
    ±``edge``.
    """

    kind = "bend"
    order: tuple[int, ...]
    monomials: tuple[Monomial, ...]
    coefficients: Array
    """Shape (2d, features): the shifts, then the ln scales."""
    terms: tuple[np.ndarray, ...]
    """Rows and columns of the coefficients in use."""
    ranges: Array
    truncation: Array
    edge: float

    @cached_property
    def truncated(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.truncation).any(axis=1)).tolist()

    def image(self, truncation: Array) -> Array:
        require_same(self.truncation, truncation)
        return np.where(np.isfinite(self.truncation), [-self.edge, self.edge], self.truncation)

    def restricted(self, keep: list[int]) -> Self | None:
        d = len(self.order)
        inside = [k for k, monomial in enumerate(self.monomials) if set(monomial) <= set(keep)]
        features = [0, *(1 + i for i in keep), *(1 + d + k for k in inside)]
        rows = self.coefficients[[*keep, *(d + i for i in keep)]]
        if np.delete(rows, features, axis=1).any():
            return None
        coefficients = np.ascontiguousarray(rows[:, features])
        return replace(
            self,
            order=tuple(keep.index(i) for i in self.order if i in keep),
            monomials=tuple(tuple(keep.index(i) for i in self.monomials[k]) for k in inside),
            coefficients=coefficients,
            terms=np.nonzero(coefficients),
            ranges=self.ranges[keep],
            truncation=self.truncation[keep],
        )

    def features(self, x: Array, saturated: Array) -> Array:
        features = np.empty((self.coefficients.shape[1], x.shape[1]))
        features[0], features[1 : 1 + len(x)] = 1, x
        for row, monomial in zip(features[1 + len(x) :], self.monomials, strict=True):
            multiply(saturated, monomial, row)
        return features

    def _cut(self, i: int, shift: Array, shrink: Array) -> tuple[Array, Array, float]:
        lower, upper = self.truncation[i]
        return (lower - shift) * shrink, (upper - shift) * shrink, self.edge

    def forward(self, x: Array) -> tuple[Array, Array]:
        return self.linearise(x)[:2]

    def linearise(self, x: Array) -> tuple[Array, Array, Pullback]:
        d = len(x)
        saturated, saturated_slope = saturate(x, self.ranges) if self.monomials else (x, 1.0)
        features = self.features(x, saturated)
        shift, log_scale = np.split(self.coefficients @ features, 2)
        np.clip(log_scale, -LOG_SCALE_LIMIT, LOG_SCALE_LIMIT, out=log_scale)
        shrink = np.exp(-log_scale)
        y, log_jacobian = (x - shift) * shrink, -log_scale.sum(axis=0)
        cuts = {i: QuantileMap(y[i], *self._cut(i, shift[i], shrink[i])) for i in self.truncated}
        for i, cut in cuts.items():
            y[i] = cut.value
            log_jacobian += cut.log_slope

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            by_x = slopes * shrink
            by_outputs = np.concatenate([-by_x, -(slopes * y + weights)])
            for i, cut in cuts.items():
                by_e, by_shift, by_factor = cut.pull(slopes[i], weights)
                by_x[i], by_outputs[i] = by_e * shrink[i], -by_shift * shrink[i]
                by_outputs[d + i] = -(by_factor + weights)
            by_outputs[d:] *= np.abs(log_scale) < LOG_SCALE_LIMIT
            by_features = self.coefficients.T @ by_outputs
            by_saturated = np.zeros_like(x)
            for by_row, monomial in zip(by_features[1 + d :], self.monomials, strict=True):
                for i in set(monomial):
                    part = by_row * monomial.count(i)
                    for other in _without(monomial, i):
                        part *= saturated[other]
                    by_saturated[i] += part
            by_x += by_features[1 : 1 + d] + by_saturated * saturated_slope
            return by_x, products(by_outputs, features, self.terms, per_point)

        return y, log_jacobian, pull

    def inverse(self, y: Array) -> Array:
        d = len(y)
        features, saturated = np.zeros((self.coefficients.shape[1], y.shape[1])), np.empty_like(y)
        features[0] = 1
        x = features[1 : 1 + d]
        for i in self.order:
            shift, log_scale = self.coefficients[i::d] @ features
            scale = np.exp(np.clip(log_scale, -LOG_SCALE_LIMIT, LOG_SCALE_LIMIT))
            if i in self.truncated:
                e = QuantileMap.invert(y[i], *self._cut(i, shift, 1 / scale))
                x[i] = np.clip(shift + scale * e, *self.truncation[i])
            else:
                x[i] = shift + scale * y[i]
            saturated[i] = saturate(x[i, None], self.ranges[i, None])[0]
            for k in self._completed_by[i]:
                multiply(saturated, self.monomials[k], features[1 + d + k])
        return x

    @cached_property
    def _completed_by(self) -> list[list[int]]:
        """For each coordinate, the monomials in which it is the latest factor."""
        completed: list[list[int]] = [[] for _ in self.order]
        for k, monomial in enumerate(self.monomials):
            completed[max(monomial, key=self.order.index)].append(k)
        return completed

    @property
    def params(self) -> Array:
        return self.coefficients[self.terms]

    @property
    def owners(self) -> Index:
        return self.terms[0] % len(self.order)

    def with_params(self, params: Array) -> Self:
        coefficients = np.zeros_like(self.coefficients)
        coefficients[self.terms] = params
        return replace(self, coefficients=coefficients)

    def to_data(self) -> Data:
        rows = [
            {"features": np.flatnonzero(row).tolist(), "values": row[row != 0].tolist()}
            for row in self.coefficients
        ]
        return {
            "order": list(self.order),
            "monomials": [list(monomial) for monomial in self.monomials],
            "ranges": self.ranges.tolist(),
            "walls": interval_data(self.truncation),
            "edge": self.edge,
            "shifts": rows[: len(self.order)],
            "log_scales": rows[len(self.order) :],
        }

    @classmethod
    def from_data(cls, data: Data, d: int) -> Self:
        order = indices(entry(data, "order"), "an autoregressive map's order", d)
        require(
            sorted(order) == list(range(d)),
            "an autoregressive map's order must hold each coordinate once",
        )
        monomials = tuple(indices(m, "a monomial", d) for m in entry(data, "monomials", list))
        require(all(1 <= len(m) <= 4 for m in monomials), "a monomial has 1 to 4 factors")
        require(len(monomials) * d <= 10**7, "an autoregressive map has too many monomials")
        shifts, log_scales = entry(data, "shifts", list), entry(data, "log_scales", list)
        require(
            len(shifts) == len(log_scales) == d,
            f"an autoregressive map needs {d} shifts and {d} scales",
        )
        coefficients = np.zeros((2 * d, 1 + d + len(monomials)))
        for target, row in zip(coefficients, shifts + log_scales, strict=True):
            used = indices(entry(row, "features"), "an autoregressive map's features", len(target))
            require(len(set(used)) == len(used), "an autoregressive map lists one feature twice")
            target[list(used)] = numbers(row, "values", len(used))
        require(abs(coefficients).max() < 1e50, "an autoregressive map's values are out of range")
        rank = np.argsort(order)
        latest = np.array([-1, *rank, *(rank[list(m)].max() for m in monomials)])
        terms = np.nonzero(coefficients)
        require(
            (latest[terms[1]] < rank[terms[0] % d]).all(), "an autoregressive map is not triangular"
        )
        ranges, edge = numbers(data, "ranges", d, 2), number(data, "edge")
        require((ranges[:, 0] < ranges[:, 1]).all(), "an autoregressive map's ranges must rise")
        require(0.5 <= edge <= 6, "an autoregressive map's edge must be between 0.5 and 6")
        return cls(order, monomials, coefficients, terms, ranges, intervals(data, "walls", d), edge)


def saturate(x: Array, ranges: Array) -> tuple[Array, Array | float]:
    """x inside its range, levelling off at most 1 beyond it; and the slope."""
    if (x.min(axis=1) >= ranges[:, 0]).all() and (x.max(axis=1) <= ranges[:, 1]).all():
        return x, 1.0
    inside = np.clip(x, ranges[:, :1], ranges[:, 1:])
    excess = np.clip(x - inside, -1e100, 1e100)
    shrink = 1 / np.sqrt(1 + excess * excess)
    return inside + excess * shrink, shrink * shrink * shrink


def multiply(saturated: Array, monomial: Monomial, out: Array) -> None:
    out[:] = saturated[monomial[0]]
    for i in monomial[1:]:
        out *= saturated[i]


def _without(monomial: Monomial, factor: int) -> Monomial:
    place = monomial.index(factor)
    return monomial[:place] + monomial[place + 1 :]
