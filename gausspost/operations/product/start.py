"""Where the sampler begins: on each posterior in turn, and broadly in the parameters it lacks."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import logsumexp

from ...density.protocol import Density
from ...fitting.quick_fit import quick_fit, widened
from ...numerics.arrays import Array
from ...parameters.names import Bound, Seed, ends_of
from ...priors.prior import Prior

_DRAWS = 2000


class Remembering:
    """A density that keeps its latest values, since a joint and its start ask for the same."""

    def __init__(self, density: Density) -> None:
        self.names, self.bounds, self.sample = density.names, density.bounds, density.sample
        self._density = density
        self._x: Array = np.empty(0)
        self._values: Array = np.empty(0)

    def log_prob(self, x: Array) -> Array:
        if not np.array_equal(x, self._x):
            self._x, self._values = x.copy(), self._density.log_prob(x)
        return self._values.copy()


class Start:
    """An equal mixture of products of densities, each of which covers all the parameters."""

    def __init__(
        self,
        posts: Sequence[Density],
        guides: Mapping[str, Prior],
        bounds: Mapping[str, Bound],
    ) -> None:
        self.names, self.bounds = list(bounds), bounds
        rng = np.random.default_rng(0)
        new = [_guided(name, guide, bounds[name], rng) for name, guide in guides.items()]
        self.products = []
        for post in posts:
            # Of a posterior with linked or fixed parameters, only the others can be drawn.
            is_whole = all(name in bounds for name in post.names)
            parts = [post, *new] if is_whole else [*new]
            for other in [post, *posts]:
                held = {name for part in parts for name in part.names}
                if lacking := [n for n in other.names if n not in held and n in bounds]:
                    x = other.sample(_DRAWS, rng)[:, [other.names.index(n) for n in lacking]]
                    parts.append(_broad(x, {name: other.bounds[name] for name in lacking}))
            self.products.append(parts)

    def _columns(self, part: Density) -> np.ndarray:
        return np.array([self.names.index(name) for name in part.names])

    def log_prob(self, x: Array) -> Array:
        each = [sum(p.log_prob(x[:, self._columns(p)]) for p in parts) for parts in self.products]
        return logsumexp(each, axis=0) - np.log(len(each))

    def sample(self, n: int, seed: Seed = None) -> Array:
        rng = np.random.default_rng(seed)
        x, chosen = np.empty((n, len(self.names))), rng.integers(len(self.products), size=n)
        for k, parts in enumerate(self.products):
            rows = np.flatnonzero(chosen == k)
            for part in parts:
                x[np.ix_(rows, self._columns(part))] = part.sample(len(rows), rng)
        return x


def _broad(x: Array, bounds: Mapping[str, Bound]) -> Density:
    return widened(quick_fit(x, bounds), {1.0: 0.7, 2.0: 0.3})


def _guided(name: str, guide: Prior, bound: Bound, rng: np.random.Generator) -> Density:
    x = guide.quantiles(rng.random(_DRAWS), ends_of(bound))
    return _broad(x[:, None], {name: bound})
