"""Quasi-random draws from a posterior."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..numerics.arrays import Array

_PIECE = 8192


def even_draws(post: FlowDensity, n: int, seed: int = 0, names: Sequence[str] = ()) -> Array:
    """A scrambled Sobol sequence carried onto the density, shape (d, n), for n a power of two.

    ``names`` may be derived; by default the rows are the fitted parameters.
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(len(post.names) + 1, rng=np.random.default_rng(seed))
    draws, count = np.empty((len(names or post.names), n)), 0
    while count < n:
        x = post.boxed(_carried(post.flow, sequence.random(min(n, _PIECE)))).T
        x = x[post.inside(x)] if post.support else x
        if names and tuple(names) != post.names:
            x = post.columns(x, names)
            x = x[np.isfinite(x).all(axis=1)]  # a formula may fail far out in a tail
            if not len(x) and not post.support:
                raise GaussPostError("a derived parameter is not a number; mend its formula")
        draws[:, count : count + len(x)] = x[: n - count].T
        count += len(x)
    return draws


def even_flow_draws(flow: Flow, n: int) -> Array:
    """The same for a bare flow, with no cuts, and any n."""
    return _carried(flow, _cube(flow.base.means.shape[1] + 1, n))


@lru_cache(2)
def _cube(d: int, n: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(d, rng=np.random.default_rng(0)).random_base2((n - 1).bit_length())[:n]


def _carried(flow: Flow, points: Array) -> Array:
    """Map (n, d + 1) points of the unit cube to (d, n) draws.

    The first coordinate picks the mixture's component, which is quicker than `from_gaussian`.
    """
    base, cube = flow.base, points.T + 2.0**-31
    component = np.searchsorted(np.cumsum(base.weights)[:-1], cube[0])
    y = np.empty_like(cube[1:], order="C")
    for k in np.unique(component):
        chosen = np.flatnonzero(component == k)
        shares = cube[1:, chosen]
        y[:, chosen] = base.colour(k, ndtri(shares), np.log(shares[base.truncated]))
    return flow.inverse(y)
