"""Quasi-random draws from a posterior."""

import numpy as np
from scipy.special import ndtri

from ..density.flow_density import FlowDensity
from ..numerics.arrays import Array

_PIECE = 8192


def even_draws(post: FlowDensity, n: int, seed: int = 0) -> Array:
    """A scrambled Sobol sequence carried onto the density, shape (d, n), for n a power of two.

    One more coordinate picks the component, which spares the root-finding of `prior_transform`.
    """
    from scipy.stats import qmc

    base, d = post.flow.base, len(post.names)
    sequence = qmc.Sobol(d + 1, rng=np.random.default_rng(seed))
    draws = np.empty((d, n))
    for start in range(0, n, _PIECE):
        cube = sequence.random(min(n, _PIECE)).T + 2.0**-31
        component = np.searchsorted(np.cumsum(base.weights)[:-1], cube[0])
        y = np.empty_like(cube[1:], order="C")
        for k in np.unique(component):
            chosen = np.flatnonzero(component == k)
            shares = cube[1:, chosen]
            y[:, chosen] = base.colour(k, ndtri(shares), np.log(shares[base.truncated]))
        draws[:, start : start + _PIECE] = post.boxed(post.flow.inverse(y))
    return draws
