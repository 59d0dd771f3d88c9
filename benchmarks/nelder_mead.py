"""One ABC pass as gausspost fits it, and as the paper did: by Nelder-Mead from 16 starts."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from timing import cpu_time

from gausspost.fitting.steps.profile import ProfileLoss

STARTS = 16


class Outcome(NamedTuple):
    seconds: float
    converged: int
    excess: float
    """Its best loss less that of gausspost, in nats a row."""


def value_of(params, loss):
    """What `ProfileLoss` gives, without the cost of its gradient."""
    layer = loss.layer.with_params(params)
    y, log_jacobian = layer.forward(loss.x)
    y -= (y @ loss.weights)[:, None]
    sign, log_determinant = np.linalg.slogdet((y * loss.weights) @ y.T)
    penalty = layer.penalty()[0] / loss.effective_size
    value = 0.5 * log_determinant - loss.weights @ log_jacobian + penalty
    return value if sign > 0 and np.isfinite(value) else np.inf


def refit(post, chain):
    """Fit the last map of ``post`` again, with scipy's own tolerances and limit on evaluations."""
    *preprocessed, layer = post._density.flow.maps
    x = np.ascontiguousarray(chain.samples.T)
    for step in preprocessed:
        x = step.forward(x)[0]
    loss = ProfileLoss(
        layer, x, chain.weights / chain.weights.sum(), post._density.record.effective_size
    )
    ours = loss(layer.params)[0]
    if abs(value_of(layer.params, loss) - ours) > 1e-10:
        raise SystemExit("value_of no longer matches ProfileLoss")

    def descend(start):
        simplex = np.vstack([start, start + 0.1 * np.eye(len(start))])
        return minimize(
            value_of, start, (loss,), "Nelder-Mead", options={"initial_simplex": simplex}
        )

    starts = 0.1 * np.random.default_rng(0).normal(size=(STARTS, len(layer.params)))
    with np.errstate(all="ignore"):
        results, seconds = cpu_time(lambda: [descend(start) for start in starts])
    return Outcome(seconds, sum(r.success for r in results), min(r.fun for r in results) - ours)
