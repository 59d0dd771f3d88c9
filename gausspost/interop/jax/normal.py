"""The normal distribution far into its tail, in single precision too."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from ...numerics.normal import LOG_ROOT_2PI, log_pdf

_FAR = -9.0
# The asymptotic series of Mills' ratio in 1 / x², which is exact to rounding beyond _FAR.
_SERIES = np.cumprod([1.0, *range(-1, -40, -2)])[::-1].tolist()


def clip(x: Any, lower: Any, upper: Any) -> Any:
    """As ``jnp.clip``, which however gives a slope of 1/2 exactly on an end."""
    return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))


@jax.custom_jvp
def ndtri(p: Any) -> Any:
    return special.ndtri(p)


@ndtri.defjvp
def _ndtri_slope(points: Any, tangents: Any) -> tuple[Any, Any]:
    z = ndtri(points[0])
    return z, tangents[0] * jnp.exp(-log_pdf(z))


@jax.custom_jvp
def _log_ratio(x: Any) -> Any:
    """ln Φ(x), plus x² / 2 where x is negative."""
    far = jnp.minimum(x, _FAR)
    series = jnp.log(jnp.polyval(np.array(_SERIES), (1 / far) ** 2) / -far) - LOG_ROOT_2PI
    tail = 0.5 * special.erfc(jnp.abs(x) * 0.5**0.5)
    plain = jnp.log(jnp.where(x < 0, tail, 1.0)) + 0.5 * x * x
    return jnp.where(x < _FAR, series, jnp.where(x < 0, plain, jnp.log1p(-tail)))


@_log_ratio.defjvp
def _log_ratio_slope(points: Any, tangents: Any) -> tuple[Any, Any]:
    (x,), value = points, _log_ratio(*points)
    slope = jnp.exp(log_pdf(jnp.maximum(x, 0.0)) - value) + jnp.minimum(x, 0.0)
    return value, tangents[0] * jnp.where(x < -100, -(1 - 2 / x**2) / x, slope)


def log_ndtr(x: Any, near: Any = 0.0) -> Any:
    """ln Φ(x) + near² / 2, where near is 0, or else x <= near < 0."""
    below = jnp.where(x < 0, x, 0.0)
    return _log_ratio(x) - 0.5 * (below - near) * (below + near)


@jax.custom_jvp
def ndtri_exp(log_p: Any) -> Any:
    p = jnp.minimum(jnp.exp(log_p), -jnp.expm1(log_p))
    plain = ndtri(jnp.maximum(p, 1e-30)) * jnp.where(log_p > -np.log(2), -1, 1)

    def newton(_: int, z: Any) -> Any:
        log_ratio = _log_ratio(z)
        return z - (log_ratio - 0.5 * z * z - far) * jnp.exp(log_ratio + LOG_ROOT_2PI)

    far = jnp.minimum(log_p, -50.0)
    guess = -jnp.sqrt(-2 * far - jnp.log(-4 * np.pi * far))
    return jnp.where(log_p < -50, jax.lax.fori_loop(0, 3, newton, guess), plain)


@ndtri_exp.defjvp
def _ndtri_exp_slope(points: Any, tangents: Any) -> tuple[Any, Any]:
    z = ndtri_exp(points[0])
    return z, tangents[0] * jnp.exp(_log_ratio(z) - log_pdf(jnp.maximum(z, 0.0)))
