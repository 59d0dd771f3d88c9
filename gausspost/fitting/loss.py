"""What a fit minimises: an estimate of the KL divergence from the posterior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..density.flow import Flow
from ..marginals.draws import even_flow_draws
from ..numerics.arrays import Array, Index, Mask
from ..numerics.resampling import stratified
from ..samples.rows import Rows
from . import settings


class Cuts(NamedTuple):
    """Where the posterior is not zero. The density is cut there, so mass beyond is free."""

    inside: Callable[[Array], Mask]
    """Of (n, d) points."""

    def draws(self, flow: Flow, count: int) -> tuple[Array, Mask]:
        x = even_flow_draws(flow, count)
        return x, self.inside(x.T)


class Terms(NamedTuple):
    """The loss at some values of ln q, and how it depends on each."""

    value: float
    force: Array
    """Minus its derivative by each ln q."""
    stiffness: Array
    """The weight of each row in its Gauss-Newton matrix."""
    by_constant: float


@dataclass(frozen=True, eq=False)
class Loss:
    """Minus the mean ln q of the samples, plus a robust square of ln P - ln q - constant.

    The first term alone is noisy. The second has almost no sampling noise and reaches into the
    tails, but alone it would let q put mass where there are no rows. A third term allows for the
    mass of q within any cuts, which it measures at draws from an earlier q.
    """

    x: Array
    """The rows, as columns."""
    shares: Array
    """The weight of each row in each term, shape (3, n). In the first, the chain's sum to 1."""
    target: Array
    """ln P at a row of the chain, and the earlier ln q at a draw."""
    size: float
    """The effective number of samples."""
    cuts: Cuts | None = None
    scales_q: bool = False
    """Whether the constant multiplies q, which turns the third term into ln of the mass."""

    @classmethod
    def of(
        cls,
        rows: Rows,
        log_post_weight: float = 0.0,
        cuts: Cuts | None = None,
        light: Mask | slice = np.s_[:],
    ) -> Self:
        """The loss on these rows. With ln P, it also uses the light rows that ``light`` picks."""
        target: Array = np.zeros(len(rows))
        x, chain = rows.x, rows.chain
        if log_post_weight:
            assert rows.log_post is not None
            target = rows.log_post
            if len(chosen := rows.light[light]) and chain.log_post is not None:
                x, target = np.r_[x, chain.samples[chosen]], np.r_[target, chain.log_post[chosen]]
        shares = np.zeros((3, len(x)))
        shares[0, : len(rows)], shares[1] = rows.weights, log_post_weight / len(x)
        return cls(np.ascontiguousarray(x.T), shares, target, rows.effective_size, cuts)

    def __len__(self) -> int:
        return len(self.target)

    @cached_property
    def log_post_weight(self) -> float:
        return float(self.shares[1].sum())

    def take(self, rows: Index | slice, factors: Array | float = 1.0) -> Self:
        x, shares = np.ascontiguousarray(self.x[:, rows]), self.shares[:, rows] * factors
        return replace(self, x=x, shares=shares, target=self.target[rows])

    def thinned(self, most: int) -> Self:
        """An unbiased estimate from about ``most`` rows."""
        if len(self) <= most:
            return self
        expected = self.shares.sum(axis=0)
        for _ in range(6):
            expected = np.minimum(expected * (most / expected.sum()), 1.0)
        rows = np.unique(stratified(expected, np.random.default_rng(0)))
        return self.take(rows, 1 / expected[rows])

    def around(self, flow: Flow, is_far: bool = False) -> Self:
        """Add the term for the cuts, from draws of this flow. It is valid for similar flows.

        ``is_far`` says that the flow may still be far from the best one.
        """
        if self.cuts is None:
            return self
        count = int(
            np.clip(
                settings.CUT_DRAWS_PER_SAMPLE * self.size / (1 + self.log_post_weight),
                *settings.CUT_DRAWS,
            )
        )
        x, inside = self.cuts.draws(flow, count)
        # Draws inside measure the flow's mass there. If the cut removes little, it is
        # less noisy to let the draws outside stand in for the missing samples, as EM would. That
        # also holds the flow back, which costs more than the noise if it has far to go or has ln P.
        has_log_post = bool(self.log_post_weight)
        is_slight = not (has_log_post or is_far) and inside.mean() > 0.8
        x = x[:, inside != is_slight][:, : len(self) * 5]
        if not x.size:
            return self
        share = [1 / inside.mean() - 1, 0, 0] if is_slight else [0, 0, 1]
        shares = np.outer(share, np.full(x.shape[1], 1 / x.shape[1]))
        target = np.r_[self.target, flow.log_prob(x)]
        x, shares = np.hstack([self.x, x]), np.hstack([self.shares, shares])
        return type(self)(x, shares, target, self.size, scales_q=not (is_slight or has_log_post))

    def after(self, flow: Flow) -> Self:
        """The same loss in the coordinates that the flow's maps lead to."""
        y, log_jacobian = flow.forward(self.x)
        return replace(self, x=y, target=self.target - log_jacobian)

    def constant(self, log_q: Array) -> float:
        """The constant c that minimises the robust loss of ln P - ln q - c."""
        if not self.log_post_weight:
            return 0.0
        excess = np.nan_to_num(self.target - log_q).clip(-1e100, 1e100)
        constant = float(np.median(excess[self.shares[1] > 0]))
        for _ in range(5):
            held = self.shares[1] / np.sqrt(
                1 + ((excess - constant) / settings.ROBUST_RESIDUAL) ** 2
            )
            constant = float(held @ excess / held.sum())
        return constant

    def misfit(self, log_q: Array) -> float:
        """The second term at unit weight, in which no one row can count for much."""
        excess = np.nan_to_num(self.target - log_q - self.constant(log_q), nan=np.inf)
        root = np.hypot(1, np.minimum(abs(excess), settings.WORST_ROW) / settings.ROBUST_RESIDUAL)
        return settings.ROBUST_RESIDUAL**2 * float(np.average(root - 1, weights=self.shares[1]))

    def terms(self, log_q: Array, constant: float) -> Terms:
        weights, emphasis, masses = self.shares
        log_q = log_q + constant if self.scales_q else log_q
        value, force, stiffness, by_constant = -float(weights @ log_q), weights, weights, 0.0
        if self.log_post_weight:
            # The pseudo-Huber loss: a square near zero, and a straight line far from it.
            excess = self.target - log_q - constant
            root = np.sqrt(1 + (excess / settings.ROBUST_RESIDUAL) ** 2)
            value += settings.ROBUST_RESIDUAL**2 * float(emphasis @ (root - 1))
            held = emphasis / root
            force, stiffness, by_constant = force + held * excess, stiffness + held, -held @ excess
        if masses.any():
            masses = masses * np.exp(np.minimum(log_q - self.target, 30))
            value, force, stiffness = value + masses.sum(), force - masses, stiffness + masses
        return Terms(value, force, stiffness, -force.sum() if self.scales_q else by_constant)
