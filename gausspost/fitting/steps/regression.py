"""Sparse regression of one coordinate's shift and scale on others."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ...density.maps.autoregressive import Monomial, multiply
from ...numerics.arrays import Array
from ...numerics.selection import ForwardSelection
from ...samples.rows import Rows
from .. import settings


@dataclass(frozen=True)
class Conditional:
    """Coefficients by row of `Regression.features`, and the gain over a linear fit in nats."""

    shift: dict[int, float]
    log_scale: dict[int, float]
    gain: float
    parents: frozenset[int]
    """The coordinates in its non-linear terms."""


class Regression:
    """Forward selection among monomials, on features [1, y, monomials] shared by all targets."""

    def __init__(self, y: Array, rows: Rows, monomials: list[Monomial]) -> None:
        self.d, self.rows, self.weights = len(y), rows, rows.weights
        self.factors: list[Monomial] = [(), *((i,) for i in range(self.d)), *monomials]
        self.y = y
        self.gram = self._weighted_gram(list(range(len(self.factors))), self.weights)
        self.degrees = np.array([len(monomial) for monomial in self.factors])
        self.padded = np.array([(*monomial, -1, -1, -1)[:3] for monomial in self.factors]).T

    @cached_property
    def features(self) -> Array:
        features = np.ones((len(self.factors), self.y.shape[1]))
        for row, monomial in zip(features[1:], self.factors[1:], strict=True):
            multiply(self.y, monomial, row)
        return features

    @cached_property
    def _rough_features(self) -> Array:
        """To rank terms, which takes as long as reading them all does."""
        return self.features.astype(np.float32)

    def _products(self, values: Array, exact: list[int]) -> Array:
        """Of every feature with these values; roughly, but for the ``exact`` ones."""
        products = (self._rough_features @ values.astype(np.float32)).astype(float)
        products[exact] = self.features[exact] @ values
        return products

    def conditionals(
        self, parents: dict[int, list[int]], thorough: bool = False
    ) -> dict[int, Conditional]:
        """Of each target, given its parents."""
        return {i: self.conditional(i, given, thorough) for i, given in parents.items()}

    def linear(self, target: int, parents: list[int]) -> Conditional:
        terms = [0, *(1 + i for i in parents)]
        shift, residual = self._solve(1 + target, terms, self.weights)
        log_scale = {0: 0.5 * float(np.log(self.weights @ residual**2))}
        return Conditional(dict(zip(terms, shift, strict=True)), log_scale, 0.0, frozenset())

    def conditional(self, target: int, parents: list[int], thorough: bool = False) -> Conditional:
        """With ``thorough``, the shift is chosen again once the scale is known."""
        t, linear = 1 + target, [0, *(1 + i for i in parents)]
        is_parent = np.zeros(self.d + 1, dtype=bool)
        is_parent[[*parents, -1]] = True
        usable = is_parent[self.padded].all(axis=0)
        shift_pool = np.flatnonzero(usable & (self.degrees > 1))
        scale_pool = np.flatnonzero(usable & (self.degrees > 0) & (self.degrees < 3))
        threshold = self._threshold(shift_pool)  # of all that are searched, however few are kept
        terms, shift, residual = self._choose_shift(
            t, linear, shift_pool, threshold, self.gram, self.weights
        )
        scale_terms, scale, log_scale = self._choose_scale(residual, scale_pool)
        if len(scale_terms) > 1:
            weights = self.weights * np.exp(-2 * (log_scale - log_scale.min()))
            if thorough:
                if len(shift_pool) > settings.RECONSIDERED:
                    shift_pool = self._promising(t, terms, shift_pool, weights)
                gram = self._weighted_gram([t, *linear, *shift_pool], weights)
                terms, shift, residual = self._choose_shift(
                    t, linear, shift_pool, threshold, gram, weights
                )
            else:
                shift, residual = self._solve(t, terms, weights)
            scale, log_scale = self._fit_scale(residual**2, scale_terms, scale)
        straightened = [*terms[len(linear) :], *scale_terms[1:]]
        gain = 0.0
        if straightened:
            gain = self.linear(target, parents).log_scale[0] - float(self.weights @ log_scale)
        return Conditional(
            dict(zip(terms, shift, strict=True)),
            dict(zip(scale_terms, scale, strict=True)),
            gain - len(straightened) / self.rows.effective_size,
            frozenset(i for term in straightened for i in self.factors[term]),
        )

    def _promising(self, t: int, terms: list[int], pool: np.ndarray, weights: Array) -> np.ndarray:
        """Those that are chosen already, or are most like the residual under the new weights."""
        residual = self._solve(t, terms, weights)[1]
        promise = self._products(weights * residual, []) ** 2 / np.diag(self.gram)
        promise[terms] = np.inf
        return np.sort(pool[np.argsort(-promise[pool])[: settings.RECONSIDERED]])

    def _threshold(self, pool: np.ndarray) -> float:
        """The χ² that the best of this many useless terms seldom reaches."""
        return 2 * np.log(len(pool) + 1) + settings.REGRESSION_THRESHOLD

    def _weighted_gram(self, terms: list[int], weights: Array) -> Array:
        """Zero for the other terms."""
        gram, rooted = np.zeros((len(self.factors),) * 2), self.features[terms]
        rooted *= np.sqrt(weights)
        gram[np.ix_(terms, terms)] = rooted @ rooted.T
        return gram

    def _solve(self, target: int, terms: list[int], weights: Array) -> tuple[Array, Array]:
        is_plain = weights is self.weights
        gram = self.gram if is_plain else self._weighted_gram([target, *terms], weights)
        normal = gram[np.ix_(terms, terms)] * (1 + 1e-13 * np.eye(len(terms)))
        slopes = np.linalg.solve(normal, gram[target, terms])
        return slopes, self._less(target, terms, slopes)

    def _less(self, target: int, terms: list[int], slopes: Array) -> Array:
        """A feature less a combination of others, without copying the many linear ones."""
        every, split = np.zeros(len(self.features)), 1 + self.d
        every[target] = 1.0
        every[terms] -= slopes
        others = split + np.flatnonzero(every[split:])
        return every[:split] @ self.features[:split] + every[others] @ self.features[others]

    def _is_significant(self, score: Array, effect: float, threshold: float) -> bool:
        """A Wald test whose error allows for autocorrelation and for uneven noise."""
        return bool(effect**2 > threshold * self.rows.error_of_mean(score) ** 2)

    def _choose_shift(
        self,
        t: int,
        linear: list[int],
        pool: np.ndarray,
        threshold: float,
        gram: Array,
        weights: Array,
    ) -> tuple[list[int], Array, Array]:
        """The terms for feature t, their coefficients, and the residual."""
        selection = ForwardSelection(gram, linear, pool, 1e-10 * np.diag(gram))
        terms, failures = selection.chosen, 0
        residual = self._remainder(t, selection)
        while (
            len(selection.pool)
            and len(terms) < len(linear) + settings.MOST_TERMS
            and failures < settings.FAILED_TERMS[0]
        ):
            best, product, explained = selection.offer(gram[t])
            if self.rows.effective_size * explained <= threshold * (selection.left[t] - explained):
                break
            new = self._remainder(best, selection)
            trial = residual - product / selection.left[best] * new
            if self._is_significant(weights / self.weights * new * trial, product, threshold):
                selection.accept(best)
                residual = trial
            else:
                failures += 1
        return terms, selection.slopes(t), residual

    def _remainder(self, term: int, selection: ForwardSelection) -> Array:
        """The part of a feature that the chosen ones do not explain."""
        return self._less(term, selection.chosen, selection.slopes(term))

    def _choose_scale(self, residual: Array, pool: np.ndarray) -> tuple[list[int], Array, Array]:
        selection = ForwardSelection(self.gram, [0], pool, 1e-10 * np.diag(self.gram))
        squares, terms, threshold = residual**2 + 1e-30, selection.chosen, self._threshold(pool)
        scale = np.array([0.5 * np.log(self.weights @ squares)])
        log_scale, failures = np.full(len(squares), scale[0]), 0
        while (
            len(selection.pool)
            and len(terms) <= settings.MOST_TERMS // 2
            and failures < settings.FAILED_TERMS[1]
        ):
            # The score of a long-tailed residual would follow its few largest values.
            size = np.sqrt(squares) * np.exp(-log_scale)
            size = np.minimum(size, 4 * (self.weights @ size))
            size -= self.weights @ size
            best, _, explained = selection.offer(self._products(self.weights * size, terms))
            noise = self.weights @ size**2
            if self.rows.effective_size * explained <= threshold * noise:
                break
            score = self._remainder(best, selection) * size
            if self._is_significant(
                score, self.weights @ score, settings.SCALE_LENIENCE * threshold
            ):
                selection.accept(best)
                scale, log_scale = self._fit_scale(squares, terms, np.append(scale, 0.0))
            else:
                failures += 1
        return terms, scale, log_scale

    def _fit_scale(self, squares: Array, terms: list[int], scale: Array) -> tuple[Array, Array]:
        """Maximum likelihood for ln scale, by damped Fisher scoring."""
        design, inverse = self.features[terms], np.linalg.inv(self.gram[np.ix_(terms, terms)])
        is_constant = np.arange(len(terms)) == 0

        def profiled(scale: Array) -> tuple[Array, Array, Array]:
            log_scale = scale @ design
            ratio = squares * np.exp(-2 * log_scale.clip(-100, 100))
            level = self.weights @ ratio
            shift = 0.5 * np.log(level)
            return scale + shift * is_constant, log_scale + shift, ratio / level

        scale, log_scale, ratio = profiled(scale)
        length = 0.5
        for _ in range(20):
            trial = profiled(scale + length * inverse @ (design @ (self.weights * (ratio - 1))))
            gain = self.weights @ (log_scale - trial[1])
            if gain > 0:
                scale, log_scale, ratio = trial
            else:
                length /= 3
            if abs(gain) < 1e-4:
                break
        return scale, log_scale


def candidate_monomials(y: Array, weights: Array) -> list[Monomial]:
    """All monomials of degree 2 and 3, or as many of the most promising as we can afford."""
    d = len(y)
    pairs = list(combinations_with_replacement(range(d), 2))
    triples = list(combinations_with_replacement(range(d), 3)) if d <= settings.ALL_CUBES else []
    if triples:
        return [*pairs, *triples]
    # How strongly each product moves the part of any coordinate that the others do not predict.
    centred = y - (y @ weights)[:, None]
    precision = np.linalg.inv((centred * weights) @ centred.T)
    own = precision @ centred / np.sqrt(np.diag(precision))[:, None]
    promise, centred = np.zeros((d, d)), centred.astype(np.float32)  # enough for a ranking
    for i, row in enumerate((weights * own).astype(np.float32)):
        moments = ((centred * row) @ centred.T) ** 2
        moments[i] = moments[:, i] = 0
        promise = np.maximum(promise, moments)
    ranked = sorted(pairs, key=lambda pair: -promise[pair])
    cubes = {tuple(sorted((*pair, i))) for pair in ranked[:d] for i in pair}
    return [
        *sorted(ranked[: settings.MOST_CANDIDATES - min(len(cubes), settings.MOST_CUBES)]),
        *sorted(cubes)[: settings.MOST_CUBES],
    ]
