"""What results are worked out from: a posterior or a product of them, seen in one way."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from ..density.deriving import independent
from ..density.flow_density import FlowDensity
from ..density.record import Record
from ..density.replicas import root_mean_square
from ..fitting.replicas import with_replicas
from ..marginals import Marginals, even_draws
from ..notes import INFO, Note
from ..numerics.arrays import Array, Mask
from ..operations.depth import gauge, is_beyond_chain
from ..operations.run_prior import prior_of
from ..parameters.cut import Cut
from ..parameters.derived import Derived
from ..parameters.names import Bound, box_of, columns_of, ends_of
from ..parameters.ranges import period_of, range_of, wrapped
from ..priors.measure import Measure
from ..trust.verdict import LARGEST_LOG_ERROR, weighed

_DRAWS = 2**17
_EXAMINED = 2**13
_NEAR = 30  # draws that speak for a place in a marginal


class Fit(NamedTuple):
    """A fitted factor, under the subject's names."""

    post: FlowDensity
    shared: Sequence[str] = ()
    """The parameters along which other factors pull it."""


@dataclass(frozen=True, eq=False)
class Subject:
    """A posterior or a joint, in the one form that results are computed from.

    Points are (..., d) arrays. An angle may lie outside its bounds, and is wrapped as needed.
    """

    title: str
    bounds: Mapping[str, Bound]
    labels: Mapping[str, str]
    periodic: Sequence[str]
    derived: Derived
    density: Callable[[Array], Array]
    """ln of it, up to a constant."""
    replicas: Callable[[Array], Array]
    """As `FlowDensity.deviations`."""
    draw: Callable[[], Array]
    fits: Sequence[Fit]
    record: Record
    prior: Callable[[], Measure]
    own_cuts: Sequence[Cut] = ()
    """Those that no fit holds."""
    post: FlowDensity | None = None
    """The density itself, if it is one fit."""
    _gauges: dict[tuple[object, ...], Callable[[Array], Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, post: FlowDensity) -> Self:
        replicated = cache(partial(with_replicas, post))
        return cls(
            post.record.origin.source,
            post.bounds,
            {name: post.label_of(name) for name in post.all_names},
            post.periodic,
            post.derived,
            post.log_prob,
            lambda x: replicated().deviations(x),
            lambda: even_draws(post, _DRAWS).T,
            [Fit(post)],
            post.record,
            partial(prior_of, post),
            post=post,
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.bounds)

    def known(self, names: str | Iterable[str] | None) -> list[str]:
        """A user's choice of fitted and derived names, checked. By default, all."""
        every = list(self.labels)
        return [every[i] for i in columns_of(every if names is None else names, every)]

    @cached_property
    def _drawn(self) -> tuple[Array, dict[str, Array]]:
        x, windows = self.draw().copy(), {}
        for name in self.periodic:
            i = self.names.index(name)
            windows[name] = window_of(x[:, i], ends_of(self.bounds[name]))
            x[:, i] = wrapped(x[:, i], windows[name])
        for name in (name for name in self.angles if name not in self.periodic):
            values = self.derived.columns(self.in_period(x), self.names, name)[:, 0]
            windows[name] = window_of(values, self.angles[name])
        return x, windows

    @cached_property
    def angles(self) -> dict[str, Array]:
        """The ends of the period of each parameter that has one, fitted or derived."""
        names = [*self.periodic, *self.derived]
        found = {n: period_of(n, self.derived, self.bounds, self.periodic) for n in names}
        return {
            name: ends
            for name, ends in found.items()
            if ends is not None and np.array_equal(ends, self.range_of(name))
        }

    def range_of(self, name: str) -> Array:
        if name not in self._ranges:
            self._ranges[name] = range_of(name, self.derived, self.bounds, self.cuts)
        return self._ranges[name]

    @cached_property
    def _ranges(self) -> dict[str, Array]:
        return {}

    @property
    def draws(self) -> Array:
        """The same at every call, with each angle within half a period of its peak."""
        return self._drawn[0]

    def sample(self, n: int, seed: object = None) -> Array:
        return self.draws[:n]

    @cached_property
    def cuts(self) -> list[Cut]:
        return [*self.own_cuts, *(cut for fit in self.fits for cut in fit.post.support.cuts)]

    def ends_of(self, name: str) -> Array:
        """The range of a parameter. That of an angle is the period round its peak."""
        return self._drawn[1][name] if name in self.angles else self.range_of(name)

    def in_period(self, x: Array) -> Array:
        x = x.copy() if self.periodic else x
        for name in self.periodic:
            i = self.names.index(name)
            x[..., i] = wrapped(x[..., i], ends_of(self.bounds[name]))
        return x

    def log_prob(self, x: Array) -> Array:
        return self.density(self.in_period(x))

    def columns(self, x: Array, names: Iterable[str]) -> Array:
        names = list(names)
        values = self.derived.columns(self.in_period(x), self.names, names)
        for i, name in enumerate(names):
            if name in self.periodic:
                values[..., i] = x[..., self.names.index(name)]
            elif name in self.angles:
                values[..., i] = wrapped(values[..., i], self.ends_of(name))
        return values

    def values_of(self, names: Sequence[str]) -> Array:
        """Draws of these parameters, shape (n, k), without those at which a formula fails."""
        values = self.columns(self.draws, names)
        return values[np.isfinite(values).all(axis=1)]

    def offset_of(self, name: str) -> float:
        """The error that the residuals of learned columns leave in a parameter."""
        if name not in self.derived:
            return 0.0
        return self.derived.offset_of(self.in_period(self.draws[:2000]), self.names, name)

    def marginals(self, names: Sequence[str]) -> Marginals:
        return Marginals(self.values_of(names).T, np.array([self.ends_of(n) for n in names]))

    def _own(self, post: FlowDensity, x: Array) -> Array:
        return self.derived.columns(self.in_period(x), self.names, post.names)

    @cached_property
    def box(self) -> Array:
        """The (d, 2) bounds. Those of an angle are infinite, since it can go round."""
        return box_of(
            {n: (None, None) if n in self.periodic else b for n, b in self.bounds.items()}
        )

    def margins(self, x: Array) -> Array:
        """How far inside each bound and cut the points lie, shape (..., limits)."""
        sides = ((x[..., None] - self.box) * [1, -1])[..., np.isfinite(self.box)]
        parts = [sides, self.derived.margins(self.own_cuts, self.in_period(x), self.names)]
        for post in (fit.post for fit in self.fits if fit.post.support):
            parts.append(post.derived.margins(post.support.cuts, self._own(post, x), post.names))
        return np.concatenate(parts, axis=-1)

    def margins_in(self, names: Sequence[str], values: Array) -> Array:
        """The same for values of a few parameters, and the limits that need no others."""
        derived = self.derived.given(names)
        cuts = [cut for cut in self.cuts if {*names, *derived} >= set(cut.names)]
        for name in names:
            if name not in self.angles and np.isfinite(ends := self.ends_of(name)).any():
                cuts = [cut for cut in cuts if not cut.is_bound_on(name)]
                cuts.append(Cut.between(name, ends))
        return derived.margins(list(dict.fromkeys(cuts)), values, names)

    def deviations(self, x: Array) -> Array:
        """Changes of ln q. The root mean square of their effects on a result is its error."""
        return self.replicas(self.in_period(x))

    @cached_property
    def drawn_deviations(self) -> Array:
        """The replicas' changes of ln q at the first draws."""
        return self.deviations(self.draws[:_EXAMINED]).clip(-2, 2)

    def extrapolated(self, x: Array, moved: Sequence[str] = ()) -> Mask:
        """Which (n, d) points lie beyond a chain: along what is shared, and what was ``moved``."""
        outside = np.zeros(len(x), dtype=bool)
        for k, (post, shared) in enumerate(self.fits):
            wanted = {*shared, *moved}
            pulled = self.derived.roots_of(set(moved) - set(post.all_names))
            wanted |= {name for name in post.names if self.derived.roots_of([name]) & pulled}
            if not (names := independent(post, [n for n in post.all_names if n in wanted])):
                continue
            if (key := (k, *names)) not in self._gauges:
                self._gauges[key] = gauge(post, names)
            own = self._own(post, x)
            mass = self._gauges[key](post.columns(own, names))
            if (far := is_beyond_chain(post, mass)).any():
                error = root_mean_square(with_replicas(post).deviations(own[far]))
                outside[far] |= _is_beyond(post, mass[far], error)
        return outside

    @cached_property
    def _drawn_extrapolated(self) -> Mask:
        return self.extrapolated(self.draws[:_EXAMINED])

    def edge_extrapolated(self, names: Sequence[str], edge: Array, level: float) -> Mask:
        """Which (n, k) points on the edge of a marginal region of this mass lie beyond a chain."""
        values = np.nan_to_num(self.columns(self.draws[:_EXAMINED], names))
        scale = spread_of(values)
        near = KDTree(values / scale).query(edge / scale, _NEAR)[1]
        outside, roots = self._drawn_extrapolated[near].mean(axis=1) > 0.5, self.derived.roots_of
        for post, shared in self.fits:
            # Where no other factor narrows it, the region's tail is the chain's own.
            is_own = roots(names) & (roots(post.names) - roots(shared))
            if is_own and is_beyond_chain(post, 1 - level):
                error = root_mean_square(self.drawn_deviations[near].mean(axis=1))
                outside |= _is_beyond(post, 1 - level, error)
        return outside

    def notes_on(self, names: Sequence[str] = (), mass_beyond: float = 1.0) -> list[Note]:
        """Its notes, `weighed` for a result on these parameters; by default, on all."""
        quiet = INFO, "fitted-edge", "sparse-bound"
        notes = (note for note in self.record.notes if note.code not in quiet)
        return weighed(notes, self.derived.needed_for(names or self.labels), mass_beyond)


def _is_beyond(post: FlowDensity, mass: Array | float, error: Array) -> Mask:
    """The rule of extrapolation for limits and profiles.

    They state their errors, so a fit to ln P is believed for as long as those errors hold.
    """
    return is_beyond_chain(post, mass, error, sure=LARGEST_LOG_ERROR)


def spread_of(values: Array) -> Any:
    """Half of the central 68% of each column: σ, but for heavy tails too."""
    return np.ptp(np.quantile(values, [0.16, 0.84], axis=0), axis=0) / 2 + 1e-300


def window_of(angles: Array, ends: Array, weights: Array | None = None) -> Array:
    """One period, centred on the angles' peak, which lies between the ends."""
    period = ends[1] - ends[0]
    counts = np.histogram(angles, 720, (ends[0], ends[1]), weights=weights)[0]
    blur = np.exp(-0.5 * (2 * np.pi * 0.02 * np.arange(361)) ** 2)
    peak = ends[0] + period * (np.fft.irfft(np.fft.rfft(counts) * blur).argmax() + 0.5) / 720
    return peak + period * np.array([-0.5, 0.5])
