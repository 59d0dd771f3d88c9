"""The interpreter, in the part of Python that numba compiles.

Each kernel is the scalar form of a map's ``forward``; the tests hold them equal.
Numba checks its cache against this file alone, so all that is compiled must stay here, and
constants from other files must arrive through the program.

``c`` is the program's numbers and ``at`` is where those of the step begin. Lists stand in for the
arrays when this runs uncompiled, and overflow may then raise where NumPy would give inf or NaN.
"""

from math import asinh, copysign, cosh, erf, erfc, exp, expm1, hypot, inf, log, log1p, sinh, sqrt
from typing import Any

import numpy as np
from scipy import special

# The kinds of step. Those up to SPLINE are families, and those up to AFFINE change a register in
# place; the order lets the interpreter find a kind in few comparisons.
BOX_COX, ABC, SPLINE, SCALE, STRETCH, WALL, LIGHT_TAIL, TAIL = range(8)
UNBOX, LOG, WRAP, QUANTILE, AFFINE, SQUARE, SUM, PRODUCT, SATURATE, COMPONENT = range(8, 18)

ROOT_HALF = sqrt(0.5)
LOG_2 = log(2.0)
LOWEST = -1.7976931348623157e308


def run(v: Any, d: int, steps: Any, c: Any, reads: Any) -> float:
    """ln density at the point in the first d of the registers ``v``."""
    for i in range(d):
        if not c[i] <= v[i] <= c[d + i]:
            return -inf
    log_jacobian, squares, largest, total = c[2 * d], 0.0, LOWEST, 0.0
    for step in steps:
        kind, i, at, end = step[0], step[1], step[2], step[3]
        if kind == SCALE:
            v[i] = (v[i] - c[at]) / c[at + 1]
        elif kind <= AFFINE:
            x = v[i]
            if kind <= SPLINE:
                v[i], log_slope = family(kind, x, c, at, end)
            elif kind <= TAIL:
                if c[at] <= x <= c[at + 1]:
                    continue
                v[i], log_slope = (
                    bound_stretch(x, c, at) if kind == STRETCH else tail(kind, x, c, at)
                )
            elif kind >= QUANTILE:
                v[i], log_slope = affine(kind, x, v[reads[at]], v[reads[at + 1]], c, at + 2)
            elif kind == UNBOX:
                v[i], log_slope = unbox(x, c, at)
            elif kind == LOG:  # the sign, the bound and the least distance
                log_slope = -log(max(c[at] * (x - c[at + 1]), c[at + 2]))
                v[i] = -c[at] * log_slope
            else:
                v[i], log_slope = x + c[at + 1] if x < c[at] else x, 0.0
            log_jacobian += log_slope
        elif kind <= SUM:
            x = 0.0
            for k in range(at + 1, end):
                x += c[k] * v[reads[k]]
            x += c[at]
            if kind == SQUARE:
                squares += x * x
            else:
                v[i] = x
        elif kind == PRODUCT:
            x = 1.0
            for k in range(at, end):
                x *= v[reads[k]]
            v[i] = x
        elif kind == SATURATE:
            v[i] = saturate(v[reads[at]], c[at + 1], c[at + 2])
        else:
            term, squares = c[at] - 0.5 * squares, 0.0
            if term > largest:
                largest, total = term, total * exp(largest - term) + 1.0 if total else 1.0
            else:
                total += exp(term - largest)
    result = largest + log(total) + log_jacobian
    return result if result < inf else -inf  # only overflow, absurdly far out, gives a NaN


def one(x: Any, steps: Any, c: Any, reads: Any) -> float:
    """`run` on an array of shape (d,)."""
    v = np.empty(len(x) + len(steps))
    for i in range(len(x)):
        v[i] = x[i]
    return run(v, len(x), steps, c, reads)


def many(x: Any, out: Any, steps: Any, c: Any, reads: Any) -> None:
    """`run` on each row of an array of shape (n, d)."""
    n, d = x.shape
    v = np.empty(d + len(steps))
    for row in range(n):
        for i in range(d):
            v[i] = x[row, i]
        out[row] = run(v, d, steps, c, reads)


def family(kind: int, x: float, c: Any, at: int, end: int) -> tuple[float, float]:
    """Numbers: the range, the pinning's gain and offset, then the family's own."""
    lower, upper = c[at], c[at + 1]
    inside = lower if x < lower else upper if x > upper else x
    if kind == SPLINE:
        y, log_slope = spline(inside, c, at + 4, end)
    else:  # κ, λ and 1 / (κλ)
        log_base, power = log1p(c[at + 4] * inside), c[at + 5]
        y, log_slope = expm1(log_base * power) * c[at + 6], log_base * (power - 1.0)
        if kind == ABC:  # t
            t = c[at + 7]
            y *= t
            if t > 0.0:
                y, log_slope = sinh(y) / t, log_slope + log(cosh(y))
            else:
                y, log_slope = asinh(y) / t, log_slope - 0.5 * log1p(y * y)
    if inside != x:
        y += exp(log_slope) * (x - inside)
    return c[at + 2] * y + c[at + 3], log_slope


def spline(x: float, c: Any, at: int, end: int) -> tuple[float, float]:
    """Numbers: for each interval, its first knot and its cubic's four coefficients."""
    while at + 5 < end and c[at + 5] < x:
        at += 5
    t = x - c[at]
    cubed = c[at + 4] * t
    inner = c[at + 3] + cubed
    outer = c[at + 2] + inner * t
    return c[at + 1] + outer * t, log(outer + t * (inner + cubed))


def bound_stretch(x: float, c: Any, at: int) -> tuple[float, float]:
    """For x past a knee. Numbers: the knees, the bounds, and the nearest approach to a bound."""
    side = at + 1 if x > c[at + 1] else at
    knee, width = c[side], c[side + 2] - c[side]
    t = min((x - knee) / width, c[at + 4])
    room = (1.0 - t) * (1.0 + t)
    return knee + width * t / sqrt(room), -1.5 * log(room)


def tail(kind: int, x: float, c: Any, at: int) -> tuple[float, float]:
    """Numbers: the knees and the width; and for a light tail, where it turns straight."""
    inside = clip(x, c[at], c[at + 1])
    excess = (x - inside) / c[at + 2]
    if kind == WALL:
        return inside + copysign(c[at + 2] * expm1(-abs(excess)), excess), -abs(excess)
    if kind == LIGHT_TAIL:
        near = clip(excess, -c[at + 3], c[at + 3])
        return inside + c[at + 2] * (sinh(near) + cosh(near) * (excess - near)), log(cosh(near))
    return inside + c[at + 2] * asinh(excess), -log(hypot(1.0, excess))


def unbox(x: float, c: Any, at: int) -> tuple[float, float]:
    """Numbers: the bounds, the width, the least share and the reach of the plain formula.

    The slope lacks its constant factor.
    """
    lower, upper, least = c[at], c[at + 1], c[at + 3]
    above, below = x - lower, upper - x
    nearest = above if above < below else below
    if lower > -inf and upper < inf:
        share = nearest / (upper - lower)
        y = copysign(ndtri(least if share < least else share), above - below)
        return y, 0.5 * y * y
    v = max(nearest / c[at + 2], least)
    y = ndtri(erf(v * ROOT_HALF)) if v <= c[at + 4] else -ndtri_exp(log_ndtr(-v) + LOG_2)
    return y if lower > -inf else -y, 0.5 * (y - v) * (y + v)


def saturate(x: float, lower: float, upper: float) -> float:
    if lower <= x <= upper:
        return x
    inside = clip(x, lower, upper)
    excess = clip(x - inside, -1e100, 1e100)
    return inside + excess / sqrt(1.0 + excess * excess)


def affine(
    kind: int, x: float, shift: float, log_scale: float, c: Any, at: int
) -> tuple[float, float]:
    """Numbers: the limit on ln scale; then, if truncated, what `quantile_map` needs."""
    log_scale = clip(log_scale, -c[at], c[at])
    shrink = exp(-log_scale)
    y = (x - shift) * shrink
    if kind == AFFINE:
        return y, -log_scale
    lower, upper = (c[at + 1] - shift) * shrink, (c[at + 2] - shift) * shrink
    if upper > -lower:
        y, log_slope = quantile_map(-y, -upper, -lower, c[at + 3], c[at + 4])
        return -y, log_slope - log_scale
    y, log_slope = quantile_map(y, lower, upper, c[at + 3], c[at + 4])
    return y, log_slope - log_scale


def quantile_map(
    e: float, lower: float, upper: float, floor: float, target: float
) -> tuple[float, float]:
    """For a mirrored interval. Its image has the mass ``floor`` below it and ``target`` in it."""
    e, two_sided = clip(e, lower, upper), lower > -inf
    if e > -30.0 or two_sided and upper > -30.0:
        below = ndtr(lower) if two_sided else 0.0
        gain = target / (ndtr(upper) - below)
        z = ndtri(floor + max(ndtr(e) - below, 0.0) * gain)
        return z, 0.5 * (z - e) * (z + e) + log(gain)
    near = min(upper, 0.0)
    log_below = log_ndtr_over(lower, near) if two_sided else -inf
    log_above = log_ndtr_over(upper, near) if upper < 0.0 else log_ndtr(upper)
    log_gain = log(target) - log_difference(log_above, log_below)
    log_total = log_difference(log_ndtr_over(e, near), log_below) + log_gain
    z = ndtri(floor + exp(log_total)) if two_sided else ndtri_exp(log_total)
    return z, 0.5 * (z * z - (e - near) * (e + near)) + log_gain


def log_ndtr_over(x: float, near: float) -> float:
    """ln Φ(x) + near² / 2, for x <= near <= 0."""
    return log(0.5 * erfcx(-x * ROOT_HALF)) - 0.5 * (x - near) * (x + near)


def clip(x: float, lower: float, upper: float) -> float:
    """A NaN stays a NaN."""
    return lower if x < lower else upper if x > upper else x


def log_difference(larger: float, smaller: float) -> float:
    return larger + log(-expm1(clip(smaller - larger, -inf, 0.0)))


def ndtr(x: float) -> float:
    return 0.5 * erfc(-x * ROOT_HALF)


def erfcx(x: float) -> float:
    return float(special.erfcx(x))


def log_ndtr(x: float) -> float:
    return float(special.log_ndtr(x))


def ndtri(x: float) -> float:
    return float(special.ndtri(x))


def ndtri_exp(x: float) -> float:
    return float(special.ndtri_exp(x))


OWN = (
    run,
    family,
    spline,
    bound_stretch,
    tail,
    unbox,
    saturate,
    affine,
    quantile_map,
    log_ndtr_over,
    clip,
    log_difference,
    ndtr,
)
"""The functions that are compiled along with `one` and `many`."""
SCIPY = (erfcx, log_ndtr, ndtri, ndtri_exp)
"""The functions for which compiled code calls SciPy's C function of the same name."""
