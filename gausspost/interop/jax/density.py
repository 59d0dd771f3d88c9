"""The whole density, with its bounds and cuts."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import log_ndtr

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError
from ...numerics.normal import mirror
from ...parameters.derived import Function
from ...parameters.formula import Formula
from ..unconstrained import Kit, Unconstrained
from . import mixture, normal
from .maps import products, times, traced_map
from .normal import clip, ndtri_exp

_COARSEST = 0.01  # σ between neighbouring numbers


class Traced:
    """A density's functions, at points of shape (..., d).

    ``log_flow`` ignores the cuts, and ``log_cut`` is what they add. ``enter`` and ``leave`` are
    those of `Unconstrained`, and ``log_free`` is the second result of ``enter`` alone.
    """

    def __init__(self, post: FlowDensity) -> None:
        self.post, self.base = post, post.flow.base
        self.maps = [traced_map(step) for step in post.flow.maps]
        self.coordinates = Unconstrained(post)
        self.start = self.coordinates.start
        self._require_precision()
        kit: Kit = Kit(
            jnp,
            normal.log_ndtr,
            ndtri_exp,
            self._batched(lambda z: self._inverse(mixture.from_normal(kit, self.base, z)), "(d)"),
            self._batched(lambda x: mixture.to_normal(kit, self.base, self._forward(x)[0]), "(d)"),
            self._batched(_with_finite_slopes(self._margins), "(m)"),
            jax.lax.stop_gradient,
            lambda n, step, state: jax.lax.fori_loop(0, n, lambda _, s: step(s), state),
        )
        self.enter = self._batched(lambda u: self.coordinates.enter(kit, u), "(d),()")
        self.log_free = self._batched(lambda u: self.coordinates.before_flow(kit, u)[1], "()")
        self.leave = self._batched(lambda x: self.coordinates.leave(kit, x), "(d)")
        self.log_prob, self.log_flow, self.log_cut, self.inside = (
            self._batched(function, "()")
            for function in (
                _with_finite_slopes(lambda x: self._log_flow(x) + self._log_cut(x)),
                _with_finite_slopes(self._log_flow),
                self._log_cut,
                lambda x: self._is_boxed(x) & (self._log_cut(x) > -np.inf),
            )
        )
        self.sample = jax.jit(jax.vmap(self._draw))
        """One draw for each key."""

    def _batched(self, function: Callable[[Any], Any], result: str) -> Callable[[Any], Any]:
        def checked(x: Any) -> Any:
            names = self.post.names
            if x.shape[-1:] != (len(names),):
                raise GaussPostError(
                    f"points must have {len(names)} values ({', '.join(names)}) on their last "
                    f"axis, not shape {x.shape}"
                )
            return jnp.vectorize(function, signature=f"(d)->{result}")(x)

        compiled = jax.jit(checked)
        return lambda x: compiled(jnp.asarray(x, dtype=float))

    def _require_precision(self) -> None:
        spread = self.coordinates.spread
        limits = jnp.finfo(jnp.result_type(float))
        is_lost = np.abs(self.start) * float(limits.eps) > _COARSEST * spread
        is_lost |= np.abs(np.log10(spread)) > 30
        if limits.bits < 64 and is_lost.any():
            i = is_lost.argmax()
            raise GaussPostError(
                f"single precision cannot hold {self.post.names[i]} = {self.start[i]:.12g} ± "
                f'{spread[i]:.2g}; call jax.config.update("jax_enable_x64", True) first'
            )

    def _is_boxed(self, x: Any) -> Any:
        lower, upper = self.post.box.T
        return ((lower <= x) & (x <= upper) & jnp.isfinite(x)).all()

    def _forward(self, x: Any) -> tuple[Any, Any]:
        log_jacobian: Any = 0.0
        for step in self.maps:
            x, part = step.forward(x)
            log_jacobian += part
        return x, log_jacobian

    def _inverse(self, y: Any) -> Any:
        for step in reversed(self.maps):
            y = step.inverse(y)
        return clip(y, *self.post.box.T)

    def _log_base(self, y: Any) -> Any:
        e = times(self.base.factors, (y - self.base.means)[..., None])
        return jax.nn.logsumexp(self.base.log_heights - 0.5 * (e * e).sum(axis=(1, 2)))

    def _log_flow(self, x: Any) -> Any:
        is_boxed = self._is_boxed(x)
        y, log_jacobian = self._forward(jnp.where(is_boxed, x, self.start))
        value = self._log_base(y) + log_jacobian
        return jnp.where(is_boxed & (value < np.inf), value, -np.inf)

    def _margins(self, x: Any) -> Any:
        post = self.post
        values = dict(zip(post.names, x, strict=True))
        needed = post.derived.needed_for(post.support.names)
        for name in filter(needed.__contains__, post.derived):
            values[name] = _evaluate(post.derived[name], values)
        sides = ([_evaluate(side, values) for side in cut.sides] for cut in post.support.cuts)
        return jnp.array([upper - lower for each in sides for lower, upper in pairwise(each)])

    def _log_cut(self, x: Any) -> Any:
        inside = (self._margins(jax.lax.stop_gradient(x)) >= 0).all()
        return jnp.where(inside, -self.post.support.log_mass, -np.inf)

    def _draw(self, key: Any) -> Any:
        base, d = self.base, len(self.post.names)
        sign, lower, _ = mirror(*base.cuts)
        tables = sign, log_ndtr(lower), base.log_masses, base.roots, base.means
        is_cut = np.isin(np.arange(d), base.truncated)

        def attempt(state: tuple[Any, Any]) -> tuple[Any, Any]:
            key, *keys = jax.random.split(state[0], 4)
            k = jax.random.categorical(keys[0], np.log(base.weights))
            sign, below, mass, root, mean = (jnp.asarray(table)[k] for table in tables)
            log_share = jnp.log(jax.random.uniform(keys[1], (d,), minval=1e-12))
            cut = sign * ndtri_exp(jnp.logaddexp(below, log_share + mass))
            e = jnp.where(is_cut, cut, jax.random.normal(keys[2], (d,)))
            return key, self._inverse(clip(mean + times(root, e), *base.truncation.T))

        none = key, jnp.full(d, np.nan, dtype=float)
        return jax.lax.while_loop(lambda state: ~self.inside(state[1]), attempt, none)[1]


def _with_finite_slopes(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The function, with a slope of zero wherever its value or its slope is not finite."""
    guarded = jax.custom_jvp(function)

    @guarded.defjvp
    def _(points: Any, tangents: Any) -> tuple[Any, Any]:
        slopes, value = jax.jacrev(lambda x: (function(x),) * 2, has_aux=True)(points[0])
        slopes = jnp.where(jnp.isfinite(slopes) & jnp.isfinite(value)[..., None], slopes, 0.0)
        return value, (slopes * tangents[0]).sum(axis=-1)

    return guarded


def _evaluate(function: Function, values: Mapping[str, Any]) -> Any:
    if isinstance(function, Formula):
        stack: list[Any] = []
        for step in function.steps:
            if isinstance(step, np.ufunc):
                stack[-step.nin :] = [getattr(jnp, step.__name__)(*stack[-step.nin :])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]
    x = jnp.array([_evaluate(each, values) for each in function.inputs])
    u = (2 * x - function.ranges.sum(axis=1)) / np.ptp(function.ranges, axis=1)
    is_linear = np.array([len(each) == 1 for each in function.monomials])
    terms = jnp.where(is_linear, *(products(v, function.monomials) for v in (u, u.clip(-2, 2))))
    y = times(function.coefficients, terms)
    return jnp.exp(y) if function.is_log else y


def traced(post: FlowDensity) -> Traced:
    """The JAX functions of a density, in the precision that JAX is now set to."""
    return _traced(post, jnp.result_type(float))


@lru_cache(maxsize=64)
def _traced(post: FlowDensity, precision: Any) -> Traced:
    """Kept, since NumPyro runs a model's code many times and JAX would compile each anew."""
    # JAX remembers the precision in which it first met an array, so each has its own copies.
    result = Traced(replace(post, flow=deepcopy(post.flow), derived=deepcopy(post.derived)))
    jax.eval_shape(result.log_prob, result.start)  # to refuse now what cannot be traced
    return result


class _LogProb:
    """ln density at points of shape (..., d), or at a mapping from name to value.

    It is a class so that it can be pickled.
    """

    def __init__(self, post: FlowDensity) -> None:
        self.post, self.__name__ = post, "log_prob"

    def __call__(self, x: Any) -> Any:
        if isinstance(x, Mapping):
            names = self.post.names
            if missing := [name for name in names if name not in x]:
                raise GaussPostError(f"no value is given for {', '.join(missing)}")
            x = jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(x[n], float) for n in names)), -1)
        return traced(self.post).log_prob(x)


def to_jax(post: FlowDensity) -> Callable[[Any], Any]:
    traced(post)  # to refuse now what JAX cannot hold
    return _LogProb(post)
