"""Each map as functions of one point, of shape (d,)."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy import special

from ...density import maps
from ...density.maps.autoregressive import LOG_SCALE_LIMIT
from ...errors import GaussPostError
from .curves import Form, form_of
from .normal import clip, log_ndtr, ndtri_exp


def traced_map(step: maps.Map) -> Form:
    if type(step) is maps.Elementwise:
        return _elementwise(step)
    if type(step) is maps.Linear:
        matrix, inverse = step.matrix, np.linalg.inv(step.matrix)
        return Form(lambda x: (times(matrix, x), step.log_determinant), lambda y: times(inverse, y))
    if type(step) is maps.Autoregressive:
        return _autoregressive(step)
    raise GaussPostError(f"the map {step.kind!r} has no JAX form; fit with another model")


def times(matrix: Any, vector: Any) -> Any:
    """A matrix product at full precision. By default, a GPU rounds the factors to three digits."""
    return jnp.matmul(matrix, vector, precision="highest")


def products(x: Any, monomials: Sequence[Sequence[int]]) -> Any:
    degree = max(1, *map(len, monomials))
    padded = np.array([[*each, *[len(x)] * (degree - len(each))] for each in monomials])
    return jnp.append(x, 1.0)[padded].prod(axis=1)


def _elementwise(step: maps.Elementwise) -> Form:
    alike = defaultdict(list)
    for i, curve in step.active:
        form, numbers = form_of(curve)
        alike[form, tuple(map(np.shape, numbers))].append((i, *numbers))
    groups: list[Any] = [
        (form, *map(np.array, zip(*rows, strict=True))) for (form, _), rows in alike.items()
    ]

    def forward(x: Any) -> tuple[Any, Any]:
        log_jacobian = 0.0
        for form, where, *numbers in groups:
            y, log_slopes = jax.vmap(form.forward)(x[where], *numbers)
            x, log_jacobian = x.at[where].set(y), log_jacobian + log_slopes.sum()
        return x, log_jacobian

    def inverse(y: Any) -> Any:
        for form, where, *numbers in groups:
            y = y.at[where].set(jax.vmap(form.inverse)(y[where], *numbers))
        return y

    return Form(forward, inverse)


def _autoregressive(step: maps.Autoregressive) -> Form:
    cut = np.array(step.truncated, dtype=int)
    quantiles = _Quantiles(step.truncation[cut], step.edge)

    def outputs(x: Any) -> list[Any]:
        features = jnp.append(1.0, x)
        if step.monomials:
            inside = clip(x, *step.ranges.T)
            saturated = inside + (x - inside) / jnp.hypot(1, x - inside)
            features = jnp.append(features, products(saturated, step.monomials))
        shift, log_scale = jnp.split(times(step.coefficients, features), 2)
        return [shift, clip(log_scale, -LOG_SCALE_LIMIT, LOG_SCALE_LIMIT)]

    def forward(x: Any) -> tuple[Any, Any]:
        shift, log_scale = outputs(x)
        y, log_jacobian = (x - shift) * jnp.exp(-log_scale), -log_scale.sum()
        if len(cut):
            value, log_slopes = quantiles.forward(y[cut], shift[cut], log_scale[cut])
            return y.at[cut].set(value), log_jacobian + log_slopes.sum()
        return y, log_jacobian

    def inverse(y: Any) -> Any:
        def settle(x: Any, i: Any) -> tuple[Any, None]:
            shift, log_scale = outputs(x)
            e = y
            if len(cut):
                e = y.at[cut].set(quantiles.inverse(y[cut], shift[cut], log_scale[cut]))
            found = clip(shift + jnp.exp(log_scale) * e, *step.truncation.T)
            return x.at[i].set(found[i]), None

        return jax.lax.scan(settle, jnp.zeros_like(y), np.array(step.order))[0]

    return Form(forward, inverse)


class _Quantiles:
    """`QuantileMap` for several coordinates, in logs throughout."""

    def __init__(self, truncation: Any, edge: float) -> None:
        self.is_closed = np.isfinite(truncation).T
        self.ends = np.where(self.is_closed, truncation.T, 0.0)
        self.two_sided = self.is_closed.all(axis=0)
        self.floor = special.ndtr(-edge)
        self.target = 1 - (1 + self.two_sided) * self.floor

    def _mirrored(self, shift: Any, log_scale: Any) -> tuple[Any, Any, Any]:
        """As `mirror`, but an open lower end gets a finite stand-in."""
        lower, upper = (self.ends - shift) * jnp.exp(-log_scale)
        flip = jnp.where(self.two_sided, upper > -lower, self.is_closed[0])
        lower, upper = jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)
        return jnp.where(flip, -1.0, 1.0), jnp.where(self.two_sided, lower, upper), upper

    def forward(self, e: Any, shift: Any, log_scale: Any) -> tuple[Any, Any]:
        sign, lower, upper = self._mirrored(shift, log_scale)
        e = clip(sign * e, jnp.where(self.two_sided, lower, -np.inf), upper)
        near = clip(upper, -np.inf, 0.0)
        below, point, above = log_ndtr(jnp.stack([lower, e, upper]), near)
        below = jnp.where(self.two_sided, below, -np.inf)
        source = -jnp.expm1(below - above)
        share = jnp.exp(point - above) * -jnp.expm1(below - point) / source
        log_total = jnp.where(
            self.two_sided,
            jnp.log(self.floor + share * self.target),
            point - above + np.log(self.target),
        )
        z = ndtri_exp(log_total)
        squares = z * z - (e - near) * (e + near)
        return sign * z, 0.5 * squares + jnp.log(self.target / source) - above

    def inverse(self, value: Any, shift: Any, log_scale: Any) -> Any:
        sign, lower, upper = self._mirrored(shift, log_scale)
        below, point, above = log_ndtr(jnp.stack([lower, sign * value, upper]))
        share = (ndtr(sign * value) - self.floor) / self.target
        part = clip(share + (1 - share) * jnp.exp(below - above), 1e-30, 1.0)
        log_part = jnp.where(self.two_sided, jnp.log(part), point - np.log(self.target))
        return sign * ndtri_exp(clip(above + log_part, -np.inf, -1e-30))
