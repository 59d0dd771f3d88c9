"""The optimal bridge of Meng & Wong (1996) between a target and a normalised proposal."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from .arrays import Array


class Bridge(NamedTuple):
    """ln of the target's integral, and the terms of the two averages, which are equal there."""

    log_integral: float
    at_target: Array
    at_proposal: Array


def bridge(at_target: Array, weights: Array, at_proposal: Array, odds: float) -> Bridge:
    """From ln(target / proposal) at weighted draws of the one and plain draws of the other.

    ``odds`` is the effective number of the former over the number of the latter. The weights sum
    to 1, and some draw of the proposal must lie where the target is not zero.
    """
    shift = np.log(odds)

    def at(log_z: float) -> Bridge:
        return Bridge(
            log_z, expit(log_z - at_target - shift) * odds, expit(at_proposal - log_z + shift)
        )

    def imbalance(log_z: float) -> float:
        terms = at(log_z)
        return float(weights @ terms.at_target - terms.at_proposal.mean())

    both = np.r_[at_target, at_proposal.max()]
    ends = both[np.isfinite(both)]
    return at(brentq(imbalance, ends.min() - 50, ends.max() + 50, xtol=1e-9, maxiter=2000))
