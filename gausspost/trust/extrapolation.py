"""The one rule for extrapolation: whether a result rests on a place that its chain did not reach.

Two things judge that: the samples that lay as far out, and the replicas' doubt of ln q there.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

_FEWEST_BEYOND = 20  # effective samples, for each unit of the result's mass that rests on them
_PAST_LAST_SAMPLE = 1.5  # σ, for which a fit that follows ln P closely is believed
_SURE = 0.25  # the error of ln q that counts as following it closely

REFINE = "get the exact answer from new likelihood calls with refine"
"""The remedy."""


def is_extrapolated(
    samples: float, mass_beyond: Any, error: Any = np.inf, sure: float = _SURE, share: float = 0.5
) -> Any:
    """Whether too few of a chain's effective ``samples`` lay as far out as a result does.

    A ``share`` of the result lies beyond a place, and ``mass_beyond`` of the chain's posterior.
    ``error`` is that of ln q there, for a fit that follows ln P; below ``sure``, such a fit is
    believed some way past the last sample.
    """
    is_near = mass_beyond > 2 * ndtr(-as_sigma(1 / samples) - _PAST_LAST_SAMPLE)
    is_sure = np.logical_and(is_near, error < sure)
    return np.logical_and(mass_beyond * samples < _FEWEST_BEYOND * share, np.logical_not(is_sure))


def as_sigma(mass: float) -> float:
    """The number of σ beyond which the two tails of a Gaussian hold this mass, up to 37."""
    return abs(float(ndtri(max(mass, 1e-300) / 2)))
