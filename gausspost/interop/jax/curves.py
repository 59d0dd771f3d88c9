"""Each curve as functions of one number, so that JAX traces each kind of curve only once."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf, erfinv, ndtr

from ...density import maps
from ...density.maps.bound_stretch import NEAREST
from ...density.maps.light_tail import FURTHEST
from ...density.maps.log_distance import LEAST_DISTANCE
from ...density.maps.unbox import FAR, LEAST_SHARE
from ...errors import GaussPostError
from ...numerics.normal import LOG_ROOT_2PI
from .normal import clip, log_ndtr, ndtri, ndtri_exp


class Form(NamedTuple):
    """Both functions take the point and then the curve's numbers."""

    forward: Callable[..., tuple[Any, Any]]
    """y and ln dy/dx."""
    inverse: Callable[..., Any]


def form_of(curve: maps.Curve) -> tuple[Form, tuple[Any, ...]]:
    """The curve's JAX form, and the numbers to pass to it.

    The type must match exactly, because a subclass may have other formulas.
    """
    if isinstance(curve, maps.FamilyCurve):
        family = curve.family
        form, own = _family_form(family)
        ends = np.array([family.lower, family.upper])
        return _continued(form), (ends, *curve.pinning, *own)
    if type(curve) is maps.Scale:
        return _SCALE, (curve.centre, curve.width)
    if type(curve) is maps.Wrap:
        return _WRAP, (curve.seam, curve.upper, curve.upper - curve.lower)
    if type(curve) is maps.HeavyTail:
        return _TAIL, (*curve.knees, curve.width)
    if type(curve) is maps.LightTail:
        return _LIGHT_TAIL, (*curve.knees, curve.width)
    if type(curve) is maps.SoftWall:
        return _SOFT_WALL, (*curve.knees, curve.width)
    if type(curve) is maps.LogDistance:
        return _LOG, curve.side
    if type(curve) is maps.BoundStretch:
        return _STRETCH, (np.array(curve.knees), np.array(curve.bounds))
    if type(curve) is maps.Unbox:
        lower, upper = curve.bounds
        if math.isfinite(upper - lower):
            return _UNBOX, curve.bounds
        return _HALF_UNBOX, (*((1.0, lower) if math.isinf(upper) else (-1.0, upper)), curve.width)
    raise GaussPostError(f"the curve {curve.name!r} has no JAX form; fit with another model")


def _family_form(family: maps.Family) -> tuple[Form, tuple[Any, ...]]:
    if type(family) is maps.BoxCox:
        return _BOX_COX, family.shape[:2]
    if type(family) is maps.ArcsinhBoxCox:
        return _ABC[bool(family.tail[0] > 0)], (family.tail[1], *family.shape[:2])
    if type(family) is maps.Spline:
        return _SPLINE, (np.array(family.knots), family.cubics)

    def forward(x: Any) -> tuple[Any, Any]:
        try:
            y, log_slope = family.transform(x[None])
        except TypeError as error:  # which JAX's complaints about NumPy are
            raise GaussPostError(
                f"JAX cannot trace the family {family.name!r}; in its transform, take the "
                "functions of x from xp = x.__array_namespace__() in place of NumPy"
            ) from error
        return y[0], jnp.sum(log_slope)

    return Form(forward, lambda y: _solve(forward, y, family.lower, family.upper)), ()


@cache
def _continued(family: Form) -> Form:
    """Continue the family as a straight line beyond its range, then rescale and shift it."""

    def forward(x: Any, ends: Any, gain: Any, offset: Any, *own: Any) -> tuple[Any, Any]:
        inside = clip(x, *ends)
        y, log_slope = family.forward(inside, *own)
        return gain * (y + jnp.exp(log_slope) * (x - inside)) + offset, log_slope + jnp.log(gain)

    def inverse(y: Any, ends: Any, gain: Any, offset: Any, *own: Any) -> Any:
        image, log_slopes = jax.vmap(lambda end: family.forward(end, *own))(ends)
        y = (y - offset) / gain
        inside = clip(y, *image)
        stretch = jnp.exp(-jnp.where(y < inside, log_slopes[0], log_slopes[1]))
        return family.inverse(inside, *own) + (y - inside) * stretch

    return Form(forward, inverse)


def _solve(forward: Callable[[Any], tuple[Any, Any]], y: Any, lower: Any, upper: Any) -> Any:
    """Invert a curve by bisection and two Newton steps. JAX differentiates only the last step."""

    def newton(x: Any) -> Any:
        value, log_slope = forward(x := jax.lax.stop_gradient(x))
        return x + (y - value) * jnp.exp(-log_slope)

    def halve(_: int, state: tuple[Any, Any]) -> tuple[Any, Any]:
        x, step = state
        return x + jnp.where(forward(x)[0] < y, step, -step), step / 2

    start = jnp.full_like(y, (lower + upper) / 2), jnp.full_like(y, (upper - lower) / 4)
    return newton(clip(newton(jax.lax.fori_loop(0, 20, halve, start)[0]), lower, upper))


def _light_tail(x: Any, lower: Any, upper: Any, width: Any) -> tuple[Any, Any]:
    excess = (x - (inside := clip(x, lower, upper))) / width
    slope = jnp.cosh(near := clip(excess, -FURTHEST, FURTHEST))
    return inside + width * (jnp.sinh(near) + slope * (excess - near)), jnp.log(slope)


def _light_tail_inverse(y: Any, lower: Any, upper: Any, width: Any) -> Any:
    excess = (y - (inside := clip(y, lower, upper))) / width
    near = clip(excess, -math.sinh(FURTHEST), math.sinh(FURTHEST))
    return inside + width * (jnp.arcsinh(near) + (excess - near) / math.cosh(FURTHEST))


def _soft_wall(x: Any, lower: Any, upper: Any, width: Any) -> tuple[Any, Any]:
    excess = (x - (inside := clip(x, lower, upper))) / width
    return inside - jnp.sign(excess) * width * jnp.expm1(-abs(excess)), -abs(excess)


def _soft_wall_inverse(y: Any, lower: Any, upper: Any, width: Any) -> Any:
    excess = (y - (inside := clip(y, lower, upper))) / width
    return inside - jnp.sign(excess) * width * jnp.log1p(-jnp.minimum(abs(excess), NEAREST))


def _box_cox(x: Any, kappa: Any, rate: Any) -> tuple[Any, Any]:
    log = jnp.log1p(kappa * x) / kappa
    return jnp.expm1(rate * log) / rate, (rate - kappa) * log


def _box_cox_inverse(y: Any, kappa: Any, rate: Any) -> Any:
    return _box_cox(y, rate, kappa)[0]


def _abc(is_sinh: bool) -> Form:
    def forward(x: Any, t: Any, *power: Any) -> tuple[Any, Any]:
        v, log_slope = _box_cox(x, *power)
        if is_sinh:
            return jnp.sinh(t * v) / t, log_slope + jnp.log(jnp.cosh(t * v))
        return jnp.arcsinh(t * v) / t, log_slope - 0.5 * jnp.log1p((t * v) ** 2)

    def inverse(y: Any, t: Any, *power: Any) -> Any:
        return _box_cox_inverse((jnp.arcsinh if is_sinh else jnp.sinh)(t * y) / t, *power)

    return Form(forward, inverse)


def _spline(x: Any, knots: Any, cubics: Any) -> tuple[Any, Any]:
    interval = jnp.sum(knots[1:-1] < x)
    t, (a, b, c, d) = x - knots[interval], cubics[:, interval]
    return a + t * (b + t * (c + t * d)), jnp.log(b + t * (2 * c + 3 * t * d))


def _spline_inverse(y: Any, knots: Any, cubics: Any) -> Any:
    return _solve(lambda x: _spline(x, knots, cubics), y, knots[0], knots[-1])


def _tail(x: Any, lower: Any, upper: Any, width: Any) -> tuple[Any, Any]:
    inside = clip(x, lower, upper)
    excess = (x - inside) / width
    return inside + width * jnp.arcsinh(excess), -jnp.log(jnp.hypot(1, excess))


def _tail_inverse(y: Any, lower: Any, upper: Any, width: Any) -> Any:
    inside = clip(y, lower, upper)
    return inside + width * jnp.sinh(clip((y - inside) / width, -80, 80))


def _log(x: Any, sign: Any, bound: Any) -> tuple[Any, Any]:
    log = jnp.log(clip(sign * (x - bound), LEAST_DISTANCE, np.inf))
    return sign * log, -log


def _beyond(x: Any, knees: Any, bounds: Any) -> tuple[Any, Any, Any]:
    """Whether it is past a knee; and that knee and its bound, or else finite stand-ins."""
    low, high = x < knees[0], x > knees[1]
    knee = jnp.where(low, knees[0], jnp.where(high, knees[1], 0.0))
    return low | high, knee, jnp.where(low, bounds[0], jnp.where(high, bounds[1], 1.0))


def _stretch(x: Any, knees: Any, bounds: Any) -> tuple[Any, Any]:
    past, knee, bound = _beyond(x, knees, bounds)
    gap = clip(jnp.where(past, (bound - x) / (bound - knee), 1.0), 1 - NEAREST, 1.0)
    room = gap * (2 - gap)
    y = knee + (bound - knee) * (1 - gap) / jnp.sqrt(room)
    return jnp.where(past, y, x), -1.5 * jnp.log(room)


def _stretch_inverse(y: Any, knees: Any, bounds: Any) -> Any:
    past, knee, bound = _beyond(y, knees, bounds)
    return jnp.where(past, knee + (y - knee) / jnp.hypot(1, (y - knee) / (bound - knee)), y)


def _unbox(x: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    is_low = x - lower < upper - x
    share = jnp.where(is_low, x - lower, upper - x) / (upper - lower)
    y = jnp.where(is_low, 1, -1) * ndtri(clip(share, LEAST_SHARE, 1.0))
    return y, 0.5 * y * y + LOG_ROOT_2PI - jnp.log(upper - lower)


def _unbox_inverse(y: Any, lower: Any, upper: Any) -> Any:
    return jnp.where(y < 0, lower + (upper - lower) * ndtr(y), upper - (upper - lower) * ndtr(-y))


def _half_unbox(x: Any, sign: Any, bound: Any, width: Any) -> tuple[Any, Any]:
    v = clip(sign * (x - bound) / width, LEAST_SHARE, np.inf)
    near = ndtri(erf(clip(v, 0.0, FAR) * math.sqrt(0.5)))
    y = jnp.where(v > FAR, -ndtri_exp(log_ndtr(-clip(v, FAR, np.inf)) + math.log(2)), near)
    return sign * y, 0.5 * (y - v) * (y + v) + jnp.log(2 / width)


def _half_unbox_inverse(y: Any, sign: Any, bound: Any, width: Any) -> Any:
    y = sign * y
    near = math.sqrt(2) * erfinv(ndtr(clip(y, -np.inf, FAR)))
    far = -ndtri_exp(log_ndtr(-y) - math.log(2))
    return bound + sign * width * jnp.where(y > FAR, far, near)


_SCALE = Form(
    lambda x, centre, width: ((x - centre) / width, -jnp.log(width)),
    lambda y, centre, width: y * width + centre,
)
_WRAP = Form(
    lambda x, seam, _, period: (jnp.where(x < seam, x + period, x), 0.0),
    lambda y, _, upper, period: jnp.where(y > upper, y - period, y),
)
_LOG = Form(_log, lambda y, sign, bound: bound + sign * jnp.exp(clip(sign * y, -np.inf, 80)))
_TAIL = Form(_tail, _tail_inverse)
_STRETCH = Form(_stretch, _stretch_inverse)
_UNBOX = Form(_unbox, _unbox_inverse)
_HALF_UNBOX = Form(_half_unbox, _half_unbox_inverse)
_BOX_COX = Form(_box_cox, _box_cox_inverse)
_ABC = {is_sinh: _abc(is_sinh) for is_sinh in (False, True)}
_SPLINE = Form(_spline, _spline_inverse)
_LIGHT_TAIL = Form(_light_tail, _light_tail_inverse)
_SOFT_WALL = Form(_soft_wall, _soft_wall_inverse)
