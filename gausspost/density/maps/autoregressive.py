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
_BLOCK = 8  # coordinates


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

    @cached_property
    def _varying(self) -> Index:
        """The coordinates that are truncated, or have more than a constant in their scale."""
        rows, columns = self.terms
        d = len(self.order)
        return np.union1d(rows[(rows >= d) & (columns > 0)] - d, self.truncated).astype(np.intp)

    def forward(self, x: Array) -> tuple[Array, Array]:
        return self.linearise(x)[:2]

    def linearise(self, x: Array) -> tuple[Array, Array, Pullback]:
        d, varying = len(x), self._varying
        saturated, saturated_slope = saturate(x, self.ranges) if self.monomials else (x, None)
        features = self.features(x, saturated)
        # Most scales of a wide map are constants. Those go into the matrix, as does x itself.
        constants = self.coefficients[d:, 0].clip(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT)
        is_free = abs(constants) < LOG_SCALE_LIMIT
        constants[varying], is_free[varying] = 0.0, True
        gains = np.exp(-constants)
        matrix = np.eye(d, len(features), 1) - self.coefficients[:d]
        matrix = np.vstack([gains[:, None] * matrix, self.coefficients[d + varying]])
        outputs = matrix @ features
        y, log_scale = outputs[:d], outputs[d:].clip(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT)
        shrink, log_jacobian = np.exp(-log_scale), -log_scale.sum(axis=0) - constants.sum()
        cuts = {}
        for i, factor in zip(varying.tolist(), shrink, strict=True):
            if i in self.truncated:
                shift = x[i] - y[i]
                cuts[i] = cut = QuantileMap(y[i] * factor, *self._cut(i, shift, factor))
                y[i] = cut.value
                log_jacobian += cut.log_slope
            else:
                y[i] *= factor

        def pull(slopes: Array, weights: Array, per_point: bool) -> tuple[Array, Array]:
            by_outputs, direct = np.empty_like(outputs), {}
            by_outputs[:d] = slopes
            for k, i in enumerate(varying.tolist()):
                if i in cuts:
                    by_e, by_shift, by_factor = cuts[i].pull(slopes[i], weights)
                    direct[i] = (by_e - by_shift) * shrink[k]  # x does not move the bounds
                else:
                    by_shift, by_factor = slopes[i], slopes[i] * y[i]
                by_outputs[i] = by_shift * shrink[k]
                by_outputs[d + k] = (by_factor + weights) * (abs(log_scale[k]) < LOG_SCALE_LIMIT)
            np.negative(by_outputs[d:], out=by_outputs[d:])
            by_features = matrix.T @ by_outputs
            by_x = by_features[1 : 1 + d]
            for i, part in direct.items():
                by_x[i] += part
            for i, part in self._by_saturated(by_features[1 + d :], saturated).items():
                by_x[i] += part if saturated_slope is None else part * saturated_slope[i]
            if per_point:
                by_all = np.concatenate([by_outputs[:d] * -gains[:, None], -(slopes * y + weights)])
                by_all[d + varying] = by_outputs[d:]
                by_all[d:][~is_free] = 0.0
                return by_x, products(by_all, features, self.terms, True)
            by_matrix, by_all = by_outputs @ features.T, np.zeros_like(self.coefficients)
            by_all[:d] = by_matrix[:d] * -gains[:, None]
            by_all[d:, 0] = -((by_matrix[:d] * matrix[:d]).sum(axis=1) + weights.sum()) * is_free
            by_all[d + varying] = by_matrix[d:]
            return by_x, by_all[self.terms]

        return y, log_jacobian, pull

    def _by_saturated(self, by_monomials: Array, saturated: Array) -> dict[int, Array]:
        found: dict[int, Array] = {}
        for by_row, monomial in zip(by_monomials, self.monomials, strict=True):
            for i in set(monomial):
                part = by_row * monomial.count(i)
                for other in _without(monomial, i):
                    part *= saturated[other]
                found[i] = np.add(found[i], part, out=part) if i in found else part
        return found

    def inverse(self, y: Array) -> Array:
        coefficients, starts = self._in_order
        features, x, saturated = np.empty((starts[-1], y.shape[1])), np.empty_like(y), {}
        features[0] = 1
        for rank, i in enumerate(self.order):
            # What the earlier blocks add to a whole block is one product of matrices.
            if not (place := rank % _BLOCK):
                known, block = starts[rank], coefficients[rank : rank + _BLOCK]
                earlier = block[..., :known].reshape(-1, known) @ features[:known]
            outputs, recent = earlier[2 * place : 2 * place + 2], np.s_[known : starts[rank]]
            outputs += block[place, :, recent] @ features[recent]
            shift, log_scale = outputs[0], outputs[1, : None if i in self._varying else 1]
            scale = np.exp(log_scale.clip(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT))
            if i in self.truncated:
                e = QuantileMap.invert(y[i], *self._cut(i, shift, 1 / scale))
                x[i] = np.clip(shift + scale * e, *self.truncation[i])
            else:
                x[i] = shift + scale * y[i]
            features[starts[rank]] = x[i]
            if i in self._factors:
                saturated[i] = saturate(x[i, None], self.ranges[i, None])[0][0]
            for row, k in enumerate(self._completed_by[i], starts[rank] + 1):
                multiply(saturated, self.monomials[k], features[row])
        return x

    @cached_property
    def _factors(self) -> set[int]:
        return {i for monomial in self.monomials for i in monomial}

    @cached_property
    def _in_order(self) -> tuple[Array, list[int]]:
        """Coefficients of shape (d, 2, features), in the order in which both become known; and
        how many features are known before each coordinate, and after the last."""
        d, columns, starts = len(self.order), [0], [1]
        for i in self.order:
            columns += [1 + i, *(1 + d + k for k in self._completed_by[i])]
            starts.append(len(columns))
        rows = np.add.outer(self.order, [0, d])
        return np.ascontiguousarray(self.coefficients[rows][..., columns]), starts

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


def saturate(x: Array, ranges: Array) -> tuple[Array, Array | None]:
    """x inside its range, levelling off at most 1 beyond it; and the slope, unless that is 1."""
    if not (beyond := (x < ranges[:, :1]) | (x > ranges[:, 1:])).any():
        return x, None
    places = np.divmod(np.flatnonzero(beyond), x.shape[1])
    inside = x[places].clip(*ranges[places[0]].T)
    excess = (x[places] - inside).clip(-1e100, 1e100)
    shrink = 1 / np.sqrt(1 + excess * excess)
    saturated, slope = x.copy(), np.ones(x.shape)
    saturated[places], slope[places] = inside + excess * shrink, shrink * shrink * shrink
    return saturated, slope


def multiply(saturated: Array | dict[int, Array], monomial: Monomial, out: Array) -> None:
    np.multiply(saturated[monomial[0]], saturated[monomial[1]] if monomial[1:] else 1.0, out=out)
    for i in monomial[2:]:
        out *= saturated[i]


def _without(monomial: Monomial, factor: int) -> Monomial:
    place = monomial.index(factor)
    return monomial[:place] + monomial[place + 1 :]
