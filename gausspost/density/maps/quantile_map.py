"""Carrying a normal variable between moving bounds to one between fixed bounds."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

from ...numerics.arrays import Array
from ...numerics.normal import log_difference, log_mass, log_pdf, mirror, quantile


class QuantileMap:
    """Maps N(0, 1) cut to [lower, upper] onto N(0, 1) cut at ±``edge``, share for share.

    An open end stays open. The slope is finite on an active bound, so the density is too.
    """

    def __init__(self, e: Array, lower: Array, upper: Array, edge: float) -> None:
        self.sign, self.lower, self.upper = mirror(lower, upper)
        self.e = np.clip(self.sign * e, self.lower, self.upper)
        self.two_sided = bool(np.isfinite(self.lower).any())
        self.log_target = math.log1p(-(1 + self.two_sided) * ndtr(-edge))
        floor = ndtr(-edge) if self.two_sided else 0.0
        if self.e.min() > -30 or self.two_sided and self.upper.min() > -30:
            below = ndtr(self.lower) if self.two_sided else 0.0
            source = ndtr(self.upper) - below
            share = np.maximum(ndtr(self.e) - below, 0.0) / source
            with np.errstate(divide="ignore"):
                self.log_source, self.log_share = np.log(source), np.log(share)
            self.z = ndtri(floor + share * np.exp(self.log_target))
            squares, log_source = (self.z - self.e) * (self.z + self.e), self.log_source
        else:  # the same in logs, which is slower but does not underflow
            # Masses are in units of exp(-near² / 2), or far out huge squares would have to cancel.
            near = np.minimum(self.upper, 0.0)
            ends = self.lower, self.e, self.upper
            log_below, log_point, log_above = (_log_ndtr_over(end, near) for end in ends)
            log_source = log_difference(log_above, log_below)
            self.log_source = log_source - 0.5 * near * near
            self.log_share = log_difference(log_point, log_below) - log_source
            log_total = self.log_share + self.log_target
            self.z = ndtri(floor + np.exp(log_total)) if self.two_sided else ndtri_exp(log_total)
            squares = self.z * self.z - (self.e - near) * (self.e + near)
        self.value = self.sign * self.z
        self.log_slope = 0.5 * squares + self.log_target - log_source

    def pull(self, slopes: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Derivatives of ``slopes · value + weights · log_slope``: by e alone, by a common shift
        of e and the bounds, and by the log of a common factor on them."""
        by_z = self.sign * slopes + weights * self.z
        by_e = by_z * np.exp(self.log_slope) - weights * self.e
        log_reach = self.log_target - log_pdf(self.z)
        by_upper = -np.exp(log_pdf(self.upper) - self.log_source) * (
            by_z * np.exp(self.log_share + log_reach) + weights
        )
        by_shift, by_factor = by_e + by_upper, by_e * self.e + by_upper * self.upper
        if self.two_sided:
            by_lower = np.exp(log_pdf(self.lower) - self.log_source) * (
                by_z * np.expm1(self.log_share) * np.exp(log_reach) + weights
            )
            by_shift, by_factor = by_shift + by_lower, by_factor + by_lower * self.lower
        return self.sign * by_e, self.sign * by_shift, by_factor

    @staticmethod
    def invert(value: Array, lower: Array, upper: Array, edge: float) -> Array:
        sign, lower, upper = mirror(lower, upper)
        start = -edge if np.isfinite(lower).any() else -np.inf
        log_below = log_difference(log_ndtr(sign * value), log_ndtr(start))
        return sign * quantile(log_below - log_mass(start, edge), lower, upper)


def _log_ndtr_over(x: Array, near: Array) -> Array:
    """ln Φ(x) + near² / 2, where near is 0, or else x <= near < 0."""
    with np.errstate(divide="ignore"):
        tail = np.log(0.5 * erfcx(np.abs(x) * math.sqrt(0.5))) - 0.5 * (x - near) * (x + near)
        return np.where(x < 0, tail, np.log1p(-np.exp(np.minimum(tail, 0.0))))
