"""Coordinates for gradient samplers: without bounds, and with the density nearly standard normal.

They are those of the flow's base, with its bounds sent to infinity and its covariance taken out.
Bounds, curved degeneracies, seams and units as small as 1e-9 are then no concern of the sampler.
"""

from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..numerics.arrays import Array


class SoftBox:
    """From all of space onto the base's box, as a clip with rounded corners.

    Points have shape (..., d). ``xp`` is NumPy or a library that mirrors it.
    """

    def __init__(self, draws: Array, box: Array) -> None:
        self.lower, self.upper = box.T
        self.width = draws.std(axis=0)
        opened = self._opened(np, draws)
        self.centre = opened.mean(axis=0)
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(opened.T)))
        self.gain = -np.expm1((self.lower - self.upper) / self.width)
        self.log_gain = np.log(self.gain * np.diag(self.root)).sum()

    def _opened(self, xp: Any, y: Any) -> Any:
        above, below = (
            xp.log(-xp.expm1(-xp.clip(gap / self.width, 1e-15, 100)))
            for gap in (y - self.lower, self.upper - y)
        )
        return y + self.width * (above - below)

    def leave(self, xp: Any, y: Any) -> Any:
        return (self._opened(xp, y) - self.centre) @ np.linalg.inv(self.root).T

    def enter(self, xp: Any, u: Any) -> tuple[Any, Any]:
        """The point in the box, and the ln Jacobian."""
        v, under, over = self._overshoots(xp, u)
        y = xp.clip(v + self.width * (under - over), self.lower, self.upper)
        return y, self.log_gain - (under + over).sum(axis=-1)

    def _overshoots(self, xp: Any, u: Any) -> tuple[Any, Any, Any]:
        v = self.centre + u @ self.root.T
        under, over = (xp.logaddexp(0, by / self.width) for by in (self.lower - v, v - self.upper))
        return v, under, over

    def pull(self, u: Array, slopes: Array, weight: float) -> Array:
        """The derivative by u of ``slopes · y + weight · ln Jacobian``."""
        _, under, over = self._overshoots(np, u)
        by_log_jacobian = (np.exp(-over) - np.exp(-under)) / self.width
        return (slopes * self.gain * np.exp(-under - over) + weight * by_log_jacobian) @ self.root


class Unconstrained:
    """What a sampler needs, at one point x of the parameters or u of these coordinates.

    ``log_flow`` ignores the cuts, and ``log_cut`` is what they add. ln |dx/du| is then
    ``log_free(u) - log_flow(point(u))``, which keeps a sampler's target right even where
    ``point`` is rounded onto a bound. Each ``pull_`` is the gradient of ``slopes · value``.
    """

    def __init__(self, post: FlowDensity) -> None:
        self.post, self.flow = post, post.flow
        draws = self.flow.base.sample(4000, np.random.default_rng(0)).T
        self.soft_box = SoftBox(draws, self.flow.base.truncation)
        x = post.sample(500, 0)
        y = self.flow.forward(x.T.copy())[0].T
        u = self.soft_box.leave(np, y)
        # The centre itself may be cut away, or lie between two modes.
        self.start = x[np.argmax(self.flow.base.log_prob(y.T) - (u**2).sum(axis=1))]

    def point(self, u: Array) -> Array:
        return self.post.boxed(self.flow.inverse(self.soft_box.enter(np, u)[0][:, None]))[:, 0]

    def pull_point(self, u: Array, x: Array, slopes: Array) -> Array:
        d = len(x)
        y, pulls = np.repeat(x[:, None], d, axis=1), []
        for step in self.flow.maps:
            y, _, pull = step.linearise(y)
            pulls.append(pull)
        transposed: Array = np.eye(d)
        for pull in reversed(pulls):
            transposed = pull(transposed, np.zeros(d), False)[0]
        try:
            return self.soft_box.pull(u, np.linalg.solve(transposed, slopes), 0.0)
        except np.linalg.LinAlgError:  # a slope has underflowed, absurdly far out
            return np.zeros(d)

    def free(self, x: Array) -> Array:
        return self.soft_box.leave(np, self.flow.forward(x[:, None].copy())[0][:, 0])

    def log_free(self, u: Array) -> float:
        y, log_jacobian = self.soft_box.enter(np, u)
        return self.flow.base.log_prob(y[:, None])[0] + log_jacobian

    def pull_log_free(self, u: Array, _: Array, slopes: Array) -> Array:
        y = self.soft_box.enter(np, u)[0]
        by_y = self.flow.base.linearise(y[:, None])[1](np.ones(1), False)[0][:, 0]
        return slopes * self.soft_box.pull(u, by_y, 1.0)

    def log_flow(self, x: Array) -> float:
        is_boxed = ((self.post.box[:, 0] <= x) & (x <= self.post.box[:, 1])).all()
        return np.fmax(self.flow.log_prob(x[:, None].copy())[0], -np.inf) if is_boxed else -np.inf

    def pull_log_flow(self, x: Array, _: Array, slopes: Array) -> Array:
        return slopes * self.post.grad_log_prob(x)

    def log_cut(self, x: Array) -> float:
        return -self.post.support.log_mass if self.post.inside(x) else -np.inf

    def pull_log_cut(self, x: Array, _: Array, slopes: Array) -> Array:
        return np.zeros_like(x)
