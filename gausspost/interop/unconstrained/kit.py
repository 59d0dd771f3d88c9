"""What the map needs from NumPy or from JAX, so that it is written once for both."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
from scipy import special

from ...density.flow_density import FlowDensity

OPEN = 1e3
"""Stands for the open end of a standard normal. Infinity would make gradients NaN."""


@dataclass(frozen=True)
class Kit:
    """Points have shape (..., d). ``z`` is a point in the flow's standard normal coordinates."""

    xp: Any
    log_ndtr: Callable[[Any], Any]
    ndtri_exp: Callable[[Any], Any]
    from_normal: Callable[[Any], Any]
    to_normal: Callable[[Any], Any]
    margins: Callable[[Any], Any]
    """By how much the parameters pass each inequality of the cuts, on the last axis."""
    constant: Callable[[Any], Any] = lambda x: x
    """Hides a value from differentiation."""
    repeat: Callable[..., Any] = lambda n, step, state: reduce(
        lambda s, _: step(s), range(n), state
    )

    @classmethod
    def of(cls, post: FlowDensity) -> Self:
        """For NumPy."""

        def on_points(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
            return lambda x: function(x.reshape(-1, x.shape[-1]).T.copy()).T.reshape(x.shape)

        return cls(
            np,
            special.log_ndtr,
            special.ndtri_exp,
            on_points(lambda z: post.boxed(post.flow.from_normal(z))),
            on_points(post.flow.to_normal),
            lambda x: post.derived.margins(post.support.cuts, x, post.names),
        )

    def log_mass(self, lower: Any, upper: Any) -> Any:
        """ln of the standard normal's mass between two ends. It is finite even if they meet."""
        xp, flip = self.xp, lower + upper > 0
        ends = xp.stack([xp.where(flip, -upper, lower), xp.where(flip, -lower, upper)])
        below, above = self.log_ndtr(ends)
        return above + xp.log(-xp.expm1(xp.minimum(below - above, -1e-18)))

    def score(self, log_below: Any, log_above: Any) -> Any:
        """The standard normal quantile, from whichever tail is smaller and so more precise."""
        is_low = log_below < log_above
        smaller = self.xp.where(is_low, log_below, log_above)
        return self.xp.where(is_low, 1, -1) * self.ndtri_exp(smaller)

    def squeeze(self, z: Any, lower: Any, upper: Any) -> Any:
        """Take the standard normal to the same normal cut off at two ends."""
        xp = self.xp
        logs = self.log_ndtr(xp.stack(xp.broadcast_arrays(lower, -upper, z, -z)))
        return self.score(*xp.logaddexp(logs[:2], logs[2:] + self.log_mass(lower, upper)))

    def unsqueeze(self, z: Any, lower: Any, upper: Any) -> Any:
        whole = self.log_mass(lower, upper)
        return self.score(self.log_mass(lower, z) - whole, self.log_mass(z, upper) - whole)
