"""The density of the difference of two independent draws, at any point.

p(Δ) = ∫ a(x) b(x - Δ) dx has no closed form. Each Δ gets its own importance sampler, which learns
where the integrand lies, so that effort can go to the points where the answer matters.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp

from ..density.flow_density import FlowDensity
from ..density.replicas import side_by_side
from ..numerics.arrays import Array

_LEAST_FREEDOM = 8  # of the Student's t proposal, which needs more in many dimensions
_MOST_VALUES = 1_000_000


@dataclass(frozen=True)
class Unrolled:
    """A density whose angles go on round the circle, and are drawn near their own mean."""

    post: FlowDensity
    periods: Array
    """Infinite for a parameter that is not periodic."""
    centre: Array

    @classmethod
    def of(cls, post: FlowDensity, periods: Array) -> Self:
        turns = np.exp(2j * np.pi * post.sample(2000, 0) / periods).mean(axis=0)
        return cls(post, periods, np.angle(turns) / (2 * np.pi) * np.nan_to_num(periods, posinf=0))

    def near(self, x: Array, centre: Array) -> Array:
        """The same points of each circle, within half a period of the centre."""
        if np.isinf(self.periods).all():
            return x
        return x - np.round((x - centre) / self.periods) * np.nan_to_num(self.periods, posinf=0)

    def own(self, x: Array) -> Array:
        """Within the posterior's own range."""
        return self.near(
            x,
            np.where(
                np.isfinite(self.periods),
                np.nan_to_num(self.post.box, posinf=0, neginf=0).mean(1),
                0,
            ),
        )

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.near(self.post.sample(n, rng), self.centre)

    def log_prob(self, x: Array) -> Array:
        return self.post.log_prob(self.own(x))


class Convolution:
    """Running estimates of ln p at each of the points ``shifts``, shape (n, d)."""

    def __init__(self, a: Unrolled, b: Unrolled, shifts: Array, rng: np.random.Generator) -> None:
        self.a, self.b, self.shifts, self.rng = a, b, shifts, rng
        draws = a.sample(4000, rng), b.sample(4000, rng)
        # Work in units of the spread, so that the linear algebra is well conditioned.
        self.scale = np.sqrt(draws[0].var(axis=0) + draws[1].var(axis=0))
        mean_a, mean_b = (x.mean(axis=0) / self.scale for x in draws)
        one, other = (np.atleast_2d(np.cov((x / self.scale).T)) for x in draws)
        gain = one @ np.linalg.inv(one + other)
        self.means = mean_a + (mean_b + shifts / self.scale - mean_a) @ gain.T
        self.covariances = np.tile(gain @ other, (len(shifts), 1, 1))
        self.log_sum, self.log_squares = np.full((2, len(shifts)), -np.inf)
        self.count = np.zeros(len(shifts))

    @property
    def log_density(self) -> Array:
        return self.log_sum - np.log(self.count)

    @property
    def error(self) -> Array:
        """Of `log_density`: 1 when a single draw, or none, makes up the sum."""
        with np.errstate(invalid="ignore"):
            variance = np.exp(self.log_squares - 2 * self.log_sum) - 1 / self.count
        return np.sqrt(np.nan_to_num(variance, nan=1.0).clip(0))

    def forget(self) -> None:
        """Drop the sums, and keep what the proposals have learnt."""
        self.log_sum[:], self.log_squares[:], self.count[:] = -np.inf, -np.inf, 0

    def improve(self, rows: np.ndarray, draws: int) -> None:
        """Add this many draws, a multiple of 4, to each of the given rows."""
        pieces = 1 + len(rows) * draws * self.shifts.shape[1] // _MOST_VALUES
        for piece in np.array_split(rows, min(pieces, len(rows))):
            x, log_weights = self.weighted(piece, draws)
            total = logsumexp(log_weights, axis=1)
            self.log_sum[piece] = np.logaddexp(self.log_sum[piece], total)
            squares = logsumexp(2 * log_weights, axis=1)
            self.log_squares[piece] = np.logaddexp(self.log_squares[piece], squares)
            self.count[piece] += draws
            found = np.isfinite(total)
            weights = np.exp(log_weights[found] - total[found, None])
            self._learn(piece[found], x[found] / self.scale, weights)

    def weighted(self, rows: np.ndarray, draws: int) -> tuple[Array, Array]:
        """Points x and their ln weights: a quarter from each posterior, half from the t."""
        n, d, quarter = len(rows), self.shifts.shape[1], draws // 4
        freedom = max(_LEAST_FREEDOM, 2 * d)
        shifts, means = self.shifts[rows, None], self.means[rows, None]
        roots = np.linalg.cholesky(self.covariances[rows])
        z = self.rng.standard_normal((n, 2 * quarter, d))
        z /= np.sqrt(self.rng.chisquare(freedom, (n, 2 * quarter, 1)) / freedom)
        own, other = (p.sample(n * quarter, self.rng).reshape(n, -1, d) for p in (self.a, self.b))
        other = self.a.near(other + shifts, self.a.centre)
        x = np.concatenate([own, other, (means + z @ roots.mT) * self.scale], axis=1)
        radii = (((x / self.scale - means) @ np.linalg.inv(roots).mT) ** 2).sum(axis=2)
        log_t = (
            gammaln((freedom + d) / 2)
            - gammaln(freedom / 2)
            - d / 2 * np.log(freedom * np.pi)
            - np.log(np.diagonal(roots, axis1=1, axis2=2) * self.scale).sum(axis=1)[:, None]
            - (freedom + d) / 2 * np.log1p(radii / freedom)
        )
        log_a, log_b = self.a.log_prob(x), self.b.log_prob(x - shifts)
        log_proposal = np.logaddexp(np.logaddexp(log_a, log_b) - np.log(4), log_t - np.log(2))
        is_one_turn = (abs(x - self.a.centre) <= self.a.periods / 2).all(axis=2)
        return x, np.where(is_one_turn, log_a + log_b - log_proposal, -np.inf)

    def deviations(self, rows: np.ndarray, draws: int = 16) -> Array:
        """The mean over some rows of each replica's change in ln p."""
        x, log_weights = self.weighted(rows, draws)
        chosen = (log_weights + self.rng.gumbel(size=log_weights.shape)).argmax(axis=1)
        # A few draws may all miss a thin ridge, and land where a fit is in any doubt.
        found = log_weights.max(axis=1) > self.log_density[rows] - 2
        x = x[np.arange(len(rows)), chosen][found]
        sides = (self.a, x), (self.b, x - self.shifts[rows[found]])
        changes = side_by_side([side.post.deviations(side.own(y)) for side, y in sides])
        most = np.quantile(abs(changes), 0.95, axis=0) * 3 if len(x) else 0.0
        return changes.clip(-most, most).sum(axis=0) / max(len(x), 1)

    def _learn(self, rows: np.ndarray, x: Array, weights: Array) -> None:
        size = 1 / (weights**2).sum(axis=1)
        means = np.einsum("nm,nmd->nd", weights, x)
        spread = x - means[:, None]
        covariances = (spread * weights[..., None]).mT @ spread
        d = x.shape[2]  # the noise of a few draws would spoil a proposal in many dimensions
        trust_mean, trust_shape = size / (size + d), size / (size + d * max(d, 4))
        self.means[rows] += trust_mean[:, None] * (means - self.means[rows])
        self.covariances[rows] += trust_shape[:, None, None] * (
            covariances - self.covariances[rows]
        )
