"""A column of a chain as a polynomial in the fitted parameters, or in their logarithms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .formula import Formula, quoted

LARGEST_RESIDUAL = 0.05
"""In σ of the column. Beyond it, the column is taken to be no function of the parameters."""
MOST_DEGREE = 6
MOST_TERMS = 500

_ROWS = 2400
_ENOUGH = 5e-4  # a joint may be fifty times narrower than the chain
_SIGNIFICANT = 4.5
_PIECE = 4096

Monomial = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Learned:
    """A derived column, learned as a polynomial of some parameters.

    Each input is scaled so that the chain spans -1 to 1. Beyond ±2 only the linear terms go on.
    """

    inputs: tuple[Formula, ...]
    ranges: Array
    monomials: tuple[Monomial, ...]
    coefficients: Array
    is_log: bool
    """Whether the polynomial is the logarithm of the column."""
    residual: float = 0.0
    """The rms error on held-out rows, in the column's units."""
    spread: float = 1.0
    """The column's σ in the chain."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.inputs for name in each.names))

    def __str__(self) -> str:
        share = max(self.residual / self.spread, 1e-4)
        return f"learned from {', '.join(self.names)}, to within {share:.2%} of σ"

    def __call__(self, values: Mapping[str, Any]) -> Any:
        x = np.array(np.broadcast_arrays(*(each(values) for each in self.inputs)))
        u = _scaled(x.reshape(len(x), -1), self.ranges)
        y = np.empty(u.shape[1])
        with np.errstate(all="ignore"):
            for start in range(0, len(y), _PIECE):
                piece = slice(start, start + _PIECE)
                y[piece] = self.coefficients @ _features(u[:, piece], self.monomials)
            return (np.exp(y) if self.is_log else y).reshape(x.shape[1:])

    def substituted(self, formulas: Mapping[str, Formula]) -> "Learned":
        return replace(self, inputs=tuple(each.substituted(formulas) for each in self.inputs))


def _scaled(x: Array, ranges: Array) -> Array:
    return (2 * x - ranges.sum(axis=1, keepdims=True)) / np.diff(ranges)


def _features(u: Array, monomials: Sequence[Monomial]) -> Array:
    tamed = u.clip(-2, 2)
    products: dict[Monomial, Array] = {(): np.ones(u.shape[1])}

    def product(monomial: Monomial) -> Array:
        if monomial not in products:
            products[monomial] = product(monomial[:-1]) * tamed[monomial[-1]]
        return products[monomial]

    return np.array([u[each[0]] if len(each) == 1 else product(each) for each in monomials])


def rows_to_learn(x: Array, weights: Array) -> tuple[np.ndarray, Array]:
    """Distinct rows in random order, which favour the tails, and weights that undo that."""
    root = np.sqrt(weights / weights.max())
    passed = np.cumsum(root)
    rows, counts = np.unique(
        np.searchsorted(passed, (np.arange(_ROWS) + 0.5) / _ROWS * passed[-1]), return_counts=True
    )
    rng = np.random.default_rng(0)
    mixed = x[rows] @ (rng.random(x.shape[1]) / (np.ptp(x[rows], axis=0) + 1e-300))
    distinct = rng.permutation(np.unique(mixed, return_index=True)[1])
    return rows[distinct], (counts * root[rows])[distinct]


def learn(values: Mapping[str, Array], y: Array, weights: Array) -> Learned:
    """The best polynomial for rows from `rows_to_learn`. Its residual says if it is any good."""
    spread = float(np.sqrt(np.cov(y, aweights=weights, ddof=0)))
    searches = [_Search(values, y, weights, spread, logs) for logs in (True, False)]
    for degree in range(1, MOST_DEGREE + 1):
        before = searches[0].residual
        for search in searches:
            search.try_degree(degree)
        searches.sort(key=lambda search: search.residual)
        searches = searches[: 1 if degree > 1 else 2]
        # An odd function gains nothing from an even degree, so one step may gain little.
        is_stuck = degree > 2 and searches[0].residual > 0.8 * before
        if searches[0].residual < _ENOUGH * spread or (is_stuck and degree % 2):
            break
    if searches[0].residual < LARGEST_RESIDUAL * spread:
        searches[0].drop_idle_inputs()
    return searches[0].result()


class _Search:
    """Polynomials of rising degree, in those inputs that the residuals show to matter."""

    def __init__(
        self, values: Mapping[str, Array], y: Array, weights: Array, spread: float, logs: bool
    ) -> None:
        self.inputs = [
            Formula(f"log(max({quoted(name)}, {x.min() / 10:.1g}))")
            if logs and x.min() > 0.02 * x.max() > 0
            else Formula.named(name)
            for name, x in values.items()
            if "`" not in name
        ]
        x = np.array([each(values) for each in self.inputs])
        self.ranges = np.array([_rounded_range(row) for row in x])
        self.u, self.is_log = _scaled(x, self.ranges), bool(logs and y.min() > 0)
        self.y, self.target = y, np.log(y) if self.is_log else y
        self.weights, self.spread, self.split = weights, spread, len(y) * 3 // 4
        self.relevant = list(range(len(x)))
        self.residual = np.inf
        self.coefficients: Array = np.zeros(1)
        self.monomials: list[Monomial] = [()]

    def try_degree(self, degree: int) -> None:
        most, k = min(MOST_TERMS, self.split // 4), len(self.relevant)
        if degree > 1 and comb(k + degree, k) > most:
            return
        monomials = [
            each
            for power in range(degree + 1)
            for each in combinations_with_replacement(self.relevant, power)
        ]
        residual, used, coefficients, found = self._fit(monomials)
        if residual < self.residual:
            self.residual, self.monomials, self.coefficients = residual, used, coefficients
        self.relevant = sorted({i for each in used for i in each} | self._hinted(found))

    def drop_idle_inputs(self) -> None:
        """Remove inputs that entered only through chance correlations."""
        allowed = max(1.15 * self.residual, _ENOUGH * self.spread)
        for i in sorted({i for each in self.monomials for i in each}, reverse=True):
            fewer = self._fit([each for each in self.monomials if i not in each], sparse=False)
            if fewer[0] < allowed:
                self.residual, self.monomials, self.coefficients = fewer[:3]

    def _fit(
        self, monomials: list[Monomial], sparse: bool = True
    ) -> tuple[float, list[Monomial], Array, Array]:
        """The held-out residual, the terms kept, their coefficients, and the values found."""
        features = _features(self.u, monomials)
        kept, coefficients = self._least_squares(features[:, : self.split], sparse)
        found = coefficients @ features[kept]
        with np.errstate(over="ignore"):
            errors = ((np.exp(found) if self.is_log else found) - self.y)[self.split :]
            residual = float(np.sqrt(np.average(errors**2, weights=self.weights[self.split :])))
        return residual, [monomials[i] for i in kept], coefficients, found

    def _least_squares(self, features: Array, sparse: bool) -> tuple[np.ndarray, Array]:
        """Fit the terms. If sparse, drop those that hardly reduce the residual."""
        centre = self.target.mean()
        target = self.target[: self.split] - centre
        gram, moments = features @ features.T, features @ target
        inverse = np.linalg.inv(gram + 1e-12 * np.diag(np.diag(gram) + 1e-9))
        coefficients, kept = inverse @ moments, np.ones(len(gram), dtype=bool)
        noise = np.mean((coefficients @ features - target) ** 2)
        harmless = max(_SIGNIFICANT**2 * noise, len(target) * target.var() * 1e-9)
        while sparse and len(rest := np.flatnonzero(kept)[1:]):
            costs = coefficients[rest] ** 2 / np.abs(inverse[rest, rest])
            if costs.min() > harmless:
                break
            column = inverse[:, (i := rest[costs.argmin()])].copy()
            coefficients -= column * (coefficients[i] / column[i])
            inverse -= np.outer(column, column / column[i])
            kept[i] = False
        coefficients[0] += centre
        return np.flatnonzero(kept), coefficients[kept]

    def _hinted(self, found: Array) -> set[int]:
        """The inputs with which the residuals still vary, linearly or quadratically."""
        errors, u = (self.target - found)[: self.split], self.u[:, : self.split]
        u = np.vstack([u - u.mean(axis=1, keepdims=True), np.ones(self.split)])
        scores = (u * errors) @ u.T / np.sqrt((u * errors) ** 2 @ (u**2).T + 1e-300)
        strongest = np.abs(scores[:-1]).max(axis=1)
        return set(np.flatnonzero(strongest > max(_SIGNIFICANT, strongest.max() / 3)).tolist())

    def result(self) -> Learned:
        used = sorted({i for each in self.monomials for i in each}) or [0]
        places = 7 - int(np.log10(self.target.std()))
        return Learned(
            tuple(self.inputs[i] for i in used),
            self.ranges[used],
            tuple(tuple(map(used.index, each)) for each in self.monomials),
            np.array([round(value, places) for value in self.coefficients.tolist()]),
            self.is_log,
            float(f"{self.residual:.3g}"),
            float(f"{self.spread:.3g}"),
        )


def _rounded_range(x: Array) -> list[float]:
    """The range of an input, rounded to keep the file short."""
    places = 3 - int(np.log10(width := float(np.ptp(x)) or 1.0))
    return [round(float(x.min()), places), round(float(x.min()) + width, places)]
