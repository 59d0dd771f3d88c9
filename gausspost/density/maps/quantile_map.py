"""Carrying a normal variable between moving bounds to one between fixed bounds."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

from ...numerics.arrays import Array
from ...numerics.normal import LOG_ROOT_2PI, log_difference, log_mass, mirror, quantile


class QuantileMap:
    """Maps N(0, 1) cut to [lower, upper] onto N(0, 1) cut at ±``edge``, share for share.

    An open end stays open. The slope is finite on an active bound, so the density is too.
    """

    def __init__(self, e: Array, lower: Array, upper: Array, edge: float) -> None:
        self.sign, self.lower, self.upper = mirror(lower, upper)
        self.e = np.minimum(np.maximum(self.sign * e, self.lower), self.upper)
        self.two_sided = bool(np.isfinite(self.lower).any())
        floor = ndtr(-edge) if self.two_sided else 0.0
        self.target = 1 - floor - ndtr(-edge)
        log_target = math.log(self.target)
        if self.e.min() > -30 or self.two_sided and self.upper.min() > -30:
            below = ndtr(self.lower) if self.two_sided else 0.0
            source = ndtr(self.upper) - below
            self.share = np.maximum(ndtr(self.e) - below, 0.0) / source
            self.log_source = log_source = np.log(source)
            self.z = ndtri(floor + self.share * self.target)
            squares, self.log_share = (self.z - self.e) * (self.z + self.e), None
        else:  # the same in logs, which is slower but does not underflow
            # Masses are in units of exp(-near² / 2), or far out huge squares would have to cancel.
            near = np.minimum(self.upper, 0.0)
            ends = self.lower, self.e, self.upper
            log_below, log_point, log_above = (_log_ndtr_over(end, near) for end in ends)
            log_source = log_difference(log_above, log_below)
            self.log_source = log_source - 0.5 * near * near
            self.log_share = log_difference(log_point, log_below) - log_source
            self.share, log_total = np.exp(self.log_share), self.log_share + log_target
            self.z = ndtri(floor + np.exp(log_total)) if self.two_sided else ndtri_exp(log_total)
            squares = self.z * self.z - (self.e - near) * (self.e + near)
        self.value = self.sign * self.z
        self.log_slope = 0.5 * squares + log_target - log_source

    def pull(self, slopes: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Derivatives of ``slopes · value + weights · log_slope``: by e alone, by a common shift
        of e and the bounds, and by the log of a common factor on them."""
        by_z = self.sign * slopes + weights * self.z
        by_e = by_z * np.exp(self.log_slope) - weights * self.e
        log_reach = 0.5 * self.z * self.z + (math.log(self.target) + LOG_ROOT_2PI)
        if self.log_share is None or self.two_sided:
            by_share = by_z * np.exp(log_reach)
            by_log_source = by_share * self.share + weights
        else:
            by_log_source = by_z * np.exp(self.log_share + log_reach) + weights
        level = -LOG_ROOT_2PI - self.log_source
        against_upper = np.exp(level - 0.5 * self.upper * self.upper) * by_log_source
        by_shift, by_factor = by_e - against_upper, by_e * self.e - against_upper * self.upper
        if self.two_sided:
            by_lower = np.exp(level - 0.5 * self.lower * self.lower) * (by_log_source - by_share)
            by_shift += by_lower
            by_factor += by_lower * self.lower
        return self.sign * by_e, self.sign * by_shift, by_factor

    @staticmethod
    def invert(value: Array, lower: Array, upper: Array, edge: float) -> Array:
        sign, lower, upper = mirror(lower, upper)
        start = -edge if np.isfinite(lower).any() else -np.inf
        if upper.min(initial=0.0) > -20 and abs(value).max(initial=0.0) < 20:  # nothing underflows
            below, floor = ndtr(lower), ndtr(start)
            share = np.maximum(ndtr(sign * value) - floor, 0.0) / (ndtr(edge) - floor)
            total = below + np.minimum(share, 1.0) * (ndtr(upper) - below)
            if total.max(initial=0.0) < 1 - 1e-6:
                return sign * np.clip(ndtri(total), lower, upper)
        log_below = log_difference(log_ndtr(sign * value), log_ndtr(start))
        return sign * quantile(log_below - log_mass(start, edge), lower, upper)


def _log_ndtr_over(x: Array, near: Array) -> Array:
    """ln Φ(x) + near² / 2, where near is 0, or else x <= near < 0."""
    with np.errstate(divide="ignore"):
        tail = np.log(0.5 * erfcx(np.abs(x) * math.sqrt(0.5))) - 0.5 * (x - near) * (x + near)
        return np.where(x < 0, tail, np.log1p(-np.exp(np.minimum(tail, 0.0))))
