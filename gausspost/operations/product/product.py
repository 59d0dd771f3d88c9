"""A product of fits, priors and likelihoods, as one function of its parameters."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...density.flow_density import FlowDensity
from ...density.replicas import fewer, side_by_side
from ...density.watching import fits_called_by
from ...fitting.replicas import with_replicas
from ...numerics.arrays import Array, Index
from ...parameters.cut import Cut
from ...parameters.names import Bound, box_of
from ...priors.counting import Ledger
from ...priors.measure import Part
from ...priors.prior import Prior
from ...priors.terms import Function, Term
from ...samples.origin import Origin
from .factors import Factor
from .frame import Frame

MOST_REPLICAS = 128  # those of many factors are mixed into so many

Signed = tuple[int, Any, Index]
"""A term, the sign of its logarithm, and its columns among the product's `used` names."""


@dataclass(frozen=True, eq=False)
class Product:
    factors: Sequence[Factor]
    likelihoods: Sequence[Term]
    ledger: Ledger
    bounds: Mapping[str, Bound]
    guides: Mapping[str, Prior]
    """For each parameter that no fit has, where to look for it."""
    origin: Origin
    frame: Frame

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.bounds)

    @cached_property
    def posts(self) -> list[FlowDensity]:
        return [factor.post for factor in self.factors]

    @cached_property
    def labels(self) -> list[str]:
        pairs = (pair for p in self.posts[::-1] for pair in zip(p.names, p.labels, strict=True))
        labels = {name: label for name, label in pairs if label != name}
        return [labels.get(name, name) for name in self.names]

    @cached_property
    def periodic(self) -> list[str]:
        circles = {(name, post.bounds[name]) for post in self.posts for name in post.periodic}
        return [name for name, bound in self.bounds.items() if (name, bound) in circles]

    @property
    def cuts(self) -> list[Cut]:
        return [*self.frame.cuts, *(cut for post in self.posts for cut in post.support.cuts)]

    @cached_property
    def _box(self) -> Array:
        return np.nan_to_num(box_of(self.bounds))

    @cached_property
    def _signed(self) -> list[tuple[int, Any]]:
        """Each term with the sign of its logarithm.

        The user's functions come last, so that they see only points that the rest allow.
        """
        priors = [*((1, each) for each in self.ledger.times), *((-1, e) for e in self.ledger.over)]
        return [
            *((1, post) for post in self.posts),
            *((sign, _plain(term)) for sign, term in priors),
            *((1, term) for term in self.likelihoods),
        ]

    @cached_property
    def used(self) -> list[str]:
        """Its parameters, and the derived ones that its terms take."""
        return list(dict.fromkeys([*self.names, *(n for _, t in self._signed for n in t.names)]))

    @cached_property
    def terms(self) -> list[Signed]:
        column = {name: i for i, name in enumerate(self.used)}
        return [(s, t, np.array([column[n] for n in t.names], dtype=int)) for s, t in self._signed]

    @cached_property
    def uses(self) -> Counter[str]:
        """How many terms and cuts take each name."""
        users: list[Any] = [*(term for _, term in self._signed), *self.frame.cuts]
        return Counter(name for each in users for name in each.names)

    def columns(self, x: Array, names: str | Iterable[str]) -> Array:
        return self.frame.derived.columns(x, self.names, names)

    def log_prob(self, points: Array, terms: Sequence[Signed] | None = None) -> Any:
        """Not normalised. ``terms`` stand in for its own."""
        inside = ((self._box[:, 0] <= points) & (points <= self._box[:, 1])).all(axis=-1)
        if self.frame.cuts:
            inside = inside & self.frame.derived.inside(self.frame.cuts, points, self.names)
        if len(self.used) > len(self.names):
            points = self.columns(points, self.used)
            inside = inside & np.isfinite(points).all(axis=-1)
        if points.ndim == 1:
            return self._at_point(points) if inside else -np.inf
        rows, alive = points.reshape(-1, len(self.used)), np.flatnonzero(inside)
        total = np.full(len(rows), -np.inf)
        total[alive] = self.ledger.log_constant
        for sign, term, columns in terms or self.terms:
            if len(alive):
                values = term.log_prob(rows[np.ix_(alive, columns)])
                total[alive] += np.where(np.isfinite(values), sign * values, -np.inf)
                alive = alive[np.isfinite(values)]
        return total.reshape(points.shape[:-1])

    def _at_point(self, point: Array) -> float:
        total = self.ledger.log_constant
        for sign, term, columns in self.terms:
            value = float(term.log_prob(point[columns]))
            if not -np.inf < value < np.inf:
                return -np.inf
            total += sign * value
        return total

    def call_functions(self, x: Array) -> None:
        for _, term in self._signed:
            if isinstance(term, Function):
                term.log_prob(self.columns(x, term.names))

    def deviations_by_fit(self, x: Array) -> list[tuple[FlowDensity, Array]]:
        powers: Counter[FlowDensity] = Counter()
        for sign, term in self._signed:
            if isinstance(term, FlowDensity):
                powers[term] += sign
        values = self.frame.derived.values_at(x, self.names, self.used)
        return [
            (post, power * with_replicas(post).deviations(_stacked(values, post.names)))
            for post, power in powers.items()
        ]

    def deviations(self, x: Array) -> Array:
        """As `FlowDensity.deviations`, with the replicas of all its fits side by side."""
        rows = x.reshape(-1, len(self.names))
        called = fits_called_by(partial(self.call_functions, rows)).items()
        parts = [own for _, own in self.deviations_by_fit(rows)]
        parts += [by_point(deviations_at_calls(p, at, len(rows)), len(rows)) for p, at in called]
        return fewer(side_by_side(parts), MOST_REPLICAS).reshape(*x.shape[:-1], -1)


def _stacked(values: Mapping[str, Array], names: Sequence[str]) -> Array:
    return np.stack([values[name] for name in names], axis=-1)


def _plain(term: Any) -> Any:
    """Unwrap a prior that is a user's function or fit, so that its errors are counted."""
    if not (isinstance(term, Part) and term.is_given):
        return term
    return term.density if term.names == tuple(term.density.names) else term


def deviations_at_calls(post: FlowDensity, x: Array, count: int) -> Array:
    """The deviations of a fit at the points ``x`` where a user's function called it."""
    return with_replicas(post).deviations(x[: 4 * count])


def by_point(found: Array, count: int) -> Array:
    """Give each of the joint's points a row of deviations.

    If the function did not call the fit exactly once for each point, they all get the mean.
    """
    return found if len(found) == count else np.tile(found.mean(axis=0), (count, 1))
