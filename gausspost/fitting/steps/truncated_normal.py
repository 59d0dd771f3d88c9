"""Maximum likelihood for a normal distribution between bounds."""

import numpy as np
from scipy.special import ndtr

from ...numerics.arrays import Array
from ...numerics.normal import log_mass, log_pdf, mirror
from ...numerics.optimiser import minimise

# Flat and exponential samples would drive the width to infinity; it stops at ten times theirs.
_LEAST_PRECISION = 0.01
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)


def uncut_moments(mean: Array, variance: Array, truncation: Array) -> tuple[Array, Array]:
    """The mean and variance, before the cut, of the normal that has the given ones after it.

    ``truncation`` has shape (..., 2) and broadcasts against the moments.
    """
    spread = np.sqrt(variance)
    lower = np.maximum((truncation[..., 0] - mean) / spread, -12)[..., None]
    upper = np.minimum((truncation[..., 1] - mean) / spread, 12)[..., None]
    t = (lower + upper) / 2 + (upper - lower) / 2 * _NODES
    squares = t * t
    powers = np.array([np.ones_like(t), t, squares, squares * t, squares * squares])
    slope, precision = np.zeros_like(mean), np.ones_like(mean)
    for _ in range(25):  # Newton's method in the natural parameters, where the problem is convex
        exponent = slope[..., None] * t - 0.5 * precision[..., None] * squares
        sums = np.vecdot(powers, _NODE_WEIGHTS * np.exp(exponent))
        _, m1, m2, m3, m4 = sums / sums[0]
        a, b, c = m2 - m1**2, m3 - m1 * m2, m4 - m2**2
        change = 2 * ((m2 - 1) - b / a * m1) / (c - b * b / a)
        change = np.maximum(precision + np.clip(change, -1, 1), _LEAST_PRECISION) - precision
        slope_change = np.clip((0.5 * b * change - m1) / a, -1, 1)
        slope, precision = slope + slope_change, precision + change
        if max(np.abs(change).max(), np.abs(slope_change).max()) < 1e-4:
            break  # the next step would be the square of this one
    return mean + spread * slope / precision, variance / precision


def uncut_regression(
    values: Array, shift: Array, scale: Array, truncation: Array, weights: Array
) -> tuple[float, float, float]:
    """Correct a least-squares shift and scale for the bounds.

    Gives a, b and k such that the cut normal has mean a + b·shift and width k·scale.
    """
    centre = weights @ shift
    features = np.array([np.ones_like(shift), shift - centre])
    reach = np.sqrt(weights @ features[1] ** 2)
    unit = np.array([1 / np.sqrt(weights @ scale**-2), 1.0 if reach > 1e-9 else 0.0])
    ends = np.where(np.isfinite(truncation), truncation, np.copysign(1e6, truncation))

    def unpack(params: Array) -> tuple[Array, float, float]:
        precision = _LEAST_PRECISION + params[2] ** 2
        return params[:2] * unit / precision, precision, 2 * params[2] / precision

    def loss(params: Array) -> tuple[float, Array]:
        line, precision, log_precision_by = unpack(params)
        mean, shrink = centre + line @ features, np.sqrt(precision) / scale
        e, lower, upper = ((point - mean) * shrink for point in (values, *ends))
        _, below, above = mirror(lower, upper)
        mass = ndtr(above) - ndtr(below)
        mass = np.log(mass) if mass.min() > 1e-9 else log_mass(lower, upper)  # which is slower
        at_lower, at_upper = np.exp(log_pdf(lower) - mass), np.exp(log_pdf(upper) - mass)
        by_line = features @ (weights * (at_lower - at_upper - e) * shrink)
        by_log_precision = 0.5 * weights @ (e * e - 1 + upper * at_upper - lower * at_lower)
        return weights @ (0.5 * e * e + mass) - 0.5 * np.log(precision), np.append(
            by_line * unit / precision, (by_log_precision - by_line @ line) * log_precision_by
        )

    metric = np.array([1, unit[0] / max(reach, 0.03 * unit[0]), 0.7])
    line, precision, _ = unpack(minimise(loss, np.array([0.0, 1, 1]), 1e-4, 30, metric).point)
    return centre * (1 - line[1]) + line[0], line[1], precision**-0.5
