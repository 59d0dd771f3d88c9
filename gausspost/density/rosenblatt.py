"""The bijection between a mixture and the standard normal, one coordinate after another."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..numerics.arrays import Array
from ..numerics.normal import log_mass, log_pdf, mirror, quantile
from ..numerics.roots import solve_increasing
from .mixture import Mixture, log_sum_and_shares

# A point on an active bound has no mass beyond it, and is given this much so that its image is
# finite.
_LEAST_LOG_SHARE = -700.0


def to_normal(mixture: Mixture, y: Array) -> Array:
    if len(mixture) == 1 and not len(mixture.truncated):
        return mixture.whiten(y)[0]
    z, conditionals = np.empty_like(y), _Conditionals(mixture, y.shape[1])
    for i in mixture.order:
        conditionals.enter(i)
        z[i] = conditionals.normal_score(y[i])[0]
        conditionals.leave(y[i])
    return z


def from_normal(mixture: Mixture, z: Array) -> Array:
    if len(mixture) == 1:
        e = z.copy()
        for i in mixture.truncated:
            e[i] = _cut_quantile(z[i], mixture.cuts[0][0, i], mixture.cuts[1][0, i])
        return mixture.roots[0] @ e + mixture.means[0, :, None]
    conditionals = _Conditionals(mixture, z.shape[1])
    for i in mixture.order:
        conditionals.enter(i)
        conditionals.leave(conditionals.point_with_score(z[i]))
    return conditionals.y


def _cut_quantile(z: Array, lower: Array, upper: Array) -> Array:
    sign, lower, upper = mirror(lower, upper)
    return sign * quantile(log_ndtr(sign * z), lower, upper)


class _Conditionals:
    """The one-dimensional mixture of each coordinate in turn, given those already fixed."""

    def __init__(self, mixture: Mixture, n: int) -> None:
        self.mixture = mixture
        self.y = np.zeros((len(mixture.truncation), n))
        self.log_weights = np.repeat(np.log(mixture.weights)[:, None], n, axis=1)

    def enter(self, i: int) -> None:
        mixture = self.mixture
        self.i, self.is_truncated = i, i in mixture.truncated
        self.factor = mixture.diagonals[:, i, None]
        self.offset = mixture.factors[:, i] @ self.y + mixture.offsets[:, i]
        self.lower, self.upper = (cut[:, i, None] for cut in mixture.cuts)
        self.log_weights -= _log_sum(self.log_weights) + mixture.log_masses[:, i, None]

    def leave(self, value: Array) -> None:
        self.y[self.i] = value
        self.log_weights += log_pdf(self.factor * value + self.offset) + np.log(self.factor)

    def normal_score(self, value: Array) -> tuple[Array, Array]:
        """The standard normal quantile with the same share below it, and its slope."""
        e = self.factor * value + self.offset
        if self.is_truncated:
            e = np.clip(e, self.lower, self.upper)
            least = _LEAST_LOG_SHARE + self._log_masses
            tails = np.maximum([log_mass(self.lower, e), log_mass(e, self.upper)], least)
        else:
            tails = log_ndtr([e, -e])
        below, above = (_log_sum(self.log_weights + tail) for tail in tails)
        z = np.copysign(ndtri_exp(np.minimum(below, above)), below - above)
        log_density = _log_sum(self.log_weights + log_pdf(e) + np.log(self.factor))
        with np.errstate(over="ignore"):
            return z, np.exp(log_density - log_pdf(z))

    @property
    def _log_masses(self) -> Array:
        return self.mixture.log_masses[:, self.i, None]

    def point_with_score(self, z: Array) -> Array:
        # The mixture's quantile lies between those of its components.
        e = _cut_quantile(z, self.lower, self.upper) if self.is_truncated else z
        each = (e - self.offset) / self.factor
        guess = (np.exp(self.log_weights + self._log_masses) * each).sum(axis=0)
        return solve_increasing(self.normal_score, z, each.min(axis=0), each.max(axis=0), guess)


def _log_sum(terms: Array) -> Array:
    return log_sum_and_shares(terms.copy())[0]
