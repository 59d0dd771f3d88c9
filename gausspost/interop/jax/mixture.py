"""The bijection between the flow's mixture and the standard normal, for one point.

As in ``density/rosenblatt.py``, each coordinate in turn goes through its cumulative distribution,
given the coordinates before it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp

from ...density.mixture import Mixture
from ...numerics.normal import log_pdf
from ..unconstrained.kit import OPEN, Kit
from .maps import times
from .normal import clip


def to_normal(kit: Kit, mixture: Mixture, y: Any) -> Any:
    return _in_turn(kit, mixture, lambda i, score, _: (y[i], score(y[i])))[1]


def from_normal(kit: Kit, mixture: Mixture, z: Any) -> Any:
    if len(mixture) == 1:
        if len(cut := mixture.truncated):
            z = z.at[cut].set(kit.squeeze(z[cut], *_ends(mixture)[:, 0, cut]))
        return clip(times(mixture.roots[0], z) + mixture.means[0], *mixture.truncation.T)

    def solve(i: Any, score: Callable[[Any], Any], quantiles: Callable[[Any], Any]) -> Any:
        # The mixture's quantile lies between those of its components.
        each = jax.lax.stop_gradient(quantiles(z[i]))
        return _root(lambda value: score(value) - z[i], each.min(), each.max()), z[i]

    return clip(_in_turn(kit, mixture, solve)[0], *mixture.truncation.T)


def _ends(mixture: Mixture) -> Any:
    return np.nan_to_num(mixture.cuts, neginf=-OPEN, posinf=OPEN)


def _in_turn(kit: Kit, mixture: Mixture, find: Callable[..., Any]) -> tuple[Any, Any]:
    """y and z. ``find`` gives both for one coordinate, from its conditional distribution."""
    tables = mixture.factors, mixture.offsets[..., 0], mixture.diagonals, mixture.log_masses
    rows = [np.moveaxis(table, 1, 0)[mixture.order] for table in (*tables, *_ends(mixture))]

    def step(state: Any, row: Any) -> tuple[Any, None]:
        (y, z, log_weights), (i, factors, offset, factor, log_mass, lower, upper) = state, row
        offset += times(factors, y)
        log_weights -= logsumexp(log_weights) + log_mass

        def score(value: Any) -> Any:
            e = clip(factor * value + offset, lower, upper)
            tails = kit.log_mass(jnp.stack([lower, e]), jnp.stack([e, upper]))
            return kit.score(*logsumexp(log_weights + tails, axis=1))

        value, normal = find(i, score, lambda z: (kit.squeeze(z, lower, upper) - offset) / factor)
        log_weights += log_pdf(factor * value + offset) + jnp.log(factor)
        return (y.at[i].set(value), z.at[i].set(normal), log_weights), None

    zero = jnp.zeros(len(mixture.order))
    return jax.lax.scan(step, (zero, zero, jnp.log(mixture.weights)), (mixture.order, *rows))[0][:2]


def _root(rising: Callable[[Any], Any], lower: Any, upper: Any) -> Any:
    """Newton's method. It bisects where that is slow, as in the flat stretch between two modes."""
    tolerance = 30 * jnp.finfo(lower.dtype).eps

    def solve(function: Callable[[Any], Any], middle: Any) -> Any:
        def improve(state: Any) -> Any:
            x, lower, upper, last, count = state
            value, slope = jax.jvp(function, [x], [jnp.ones_like(x)])
            lower, upper = jnp.where(value < 0, x, lower), jnp.where(value < 0, upper, x)
            step = -value / slope
            is_useful = (lower <= x + step) & (x + step <= upper) & (abs(step) <= last / 2)
            step = jnp.where(is_useful & jnp.isfinite(slope), step, (lower + upper) / 2 - x)
            return x + step, lower, upper, abs(step), count + 1

        def goes_on(state: Any) -> Any:
            return (state[3] > tolerance * (1 + abs(state[0]))) & (state[4] < 100)

        return jax.lax.while_loop(goes_on, improve, (middle, lower, upper, upper - lower, 0))[0]

    def divide(linear: Callable[[Any], Any], change: Any) -> Any:
        slope = linear(jnp.ones_like(change))
        return change * jnp.where(slope > 1e-20, 1 / jnp.maximum(slope, 1e-20), 0.0)

    return jax.lax.custom_root(rising, (lower + upper) / 2, solve, divide)
