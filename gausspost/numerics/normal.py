"""The standard normal distribution cut to an interval, accurate far into the tails."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .arrays import Array

LOG_ROOT_2PI = 0.9189385332046727


def log_pdf(z: Any) -> Any:
    return -0.5 * z * z - LOG_ROOT_2PI


def mirror(lower: Any, upper: Any) -> tuple[Array, Array, Array]:
    """A sign, and the interval times that sign, which then leans toward minus infinity.

    The normal distribution function keeps its relative precision only on that side.
    """
    flip = upper > -lower
    return 1.0 - 2.0 * flip, np.minimum(lower, -upper), np.minimum(upper, -lower)


def log_difference(larger: Any, smaller: Any) -> Array:
    """ln(exp(larger) - exp(smaller))."""
    with np.errstate(divide="ignore"):
        return larger + np.log(-np.expm1(np.minimum(smaller - larger, 0.0)))


def log_mass(lower: Any, upper: Any) -> Array:
    """ln of the probability between two points."""
    _, lower, upper = mirror(lower, upper)
    return log_difference(log_ndtr(upper), log_ndtr(lower))


def quantile(log_share: Any, lower: Any, upper: Any) -> Array:
    """The point with that share of the interval's mass below it, for a mirrored interval."""
    log_below = log_ndtr(lower)
    log_total = np.logaddexp(log_below, log_share + log_difference(log_ndtr(upper), log_below))
    return np.clip(ndtri_exp(np.minimum(log_total, 0.0)), lower, upper)
