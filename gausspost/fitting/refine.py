"""Fitting every parameter of a flow at once."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..density.flow import Flow
from ..numerics.arrays import Array
from ..numerics.optimiser import minimise
from ..numerics.pieces import even_pieces, summed
from ..samples.rows import Rows

_RIDGE = 0.05  # precision of a weak pull toward the start, which pins flat directions
_DENSE = 1200  # parameters beyond which the Fisher matrix gives way to its diagonal
_OUTLIER = 2.0  # where ln q exceeds ln P by more, the loss grows linearly, not exponentially


class Refined(NamedTuple):
    flow: Flow
    converged: bool


class JointLoss:
    """Minus the mean ln q, plus a weight times the mean of r - 1 + exp(-r), r = ln P - ln q.

    Both terms estimate the KL divergence from the posterior, but the second has almost no sampling
    noise. It alone would let q put mass where there are no samples. The last parameter is the
    constant in ln P.
    """

    def __init__(self, flow: Flow, rows: Rows, log_post_weight: float) -> None:
        self.flow, self.rows, self.log_post_weight = flow, rows, log_post_weight
        self.start = np.append(flow.params, 0.0)
        x, target = np.ascontiguousarray(rows.x.T), None
        if log_post_weight:
            assert rows.log_post is not None
            target = rows.log_post - rows.quantiles(rows.log_post - flow.log_prob(x), [0.5])
        self.pieces = [
            (x[:, piece].copy(), rows.weights[piece], None if target is None else target[piece])
            for piece in even_pieces(len(rows), flow.piece_size)
        ]

    def __call__(self, params: Array) -> tuple[float, Array]:
        flow = self.flow.with_params(params[:-1])
        value, gradient = flow.penalty()
        away = params - self.start
        value = (value + 0.5 * _RIDGE * away @ away) / self.rows.effective_size
        gradient = (np.append(gradient, 0.0) + _RIDGE * away) / self.rows.effective_size
        of_piece = partial(_loss_of_piece, flow, params[-1], self.log_post_weight)
        loss, slopes = summed(of_piece(*piece) for piece in self.pieces)
        return (value + loss) / (1 + self.log_post_weight), (gradient + slopes) / (
            1 + self.log_post_weight
        )

    def metric(self, params: Array) -> Array:
        """A square root of the inverse Fisher matrix, which makes the problem nearly round."""
        flow, dense = self.flow.with_params(params[:-1]), len(params) <= _DENSE
        rows = self.rows.thinned(max(1500, 4 * len(params)) if dense else 500)
        scores = flow.linearise(np.ascontiguousarray(rows.x.T))[1](np.sqrt(rows.weights), True)[1]
        scores = np.nan_to_num(scores, posinf=0, neginf=0)
        diagonal = np.append(np.einsum("pn,pn->p", scores, scores), 1.0)
        damping = 1e-6 * diagonal + 2 / self.rows.effective_size / (1 + self.log_post_weight) ** 0.5
        if not dense:
            return 1 / np.sqrt(diagonal + damping)
        fisher = np.diag(damping)
        fisher[:-1, :-1] += scores @ scores.T
        fisher[-1, -1] = 1.0
        return solve_triangular(np.linalg.cholesky(fisher), np.eye(len(params)), lower=True).T


def _loss_of_piece(
    flow: Flow,
    constant: float,
    log_post_weight: float,
    x: Array,
    weights: Array,
    target: Array | None,
) -> tuple[float, Array]:
    log_prob, pull = flow.linearise(x)
    value, by_constant = -float(weights @ log_prob), 0.0
    if target is not None:
        excess = target - log_prob - constant
        capped = np.maximum(excess, -_OUTLIER)
        slope = -np.expm1(-capped)
        value += log_post_weight * weights @ (capped - slope + slope * (excess - capped))
        force = log_post_weight * weights * slope
        by_constant, weights = force.sum(), weights + force
    return value, -np.append(pull(weights, False)[1], by_constant)


def refine(
    flow: Flow,
    rows: Rows,
    *,
    log_post_weight: float = 0.0,
    rounds: tuple[int, ...] = (8, 25),
    tolerance: float | None = None,
    keep: int = 0,
) -> Refined:
    """Improve a flow, but for its first ``keep`` maps.

    ``rounds`` are iteration counts, between which the metric is renewed.
    """
    while keep < len(flow.maps) and not len(flow.maps[keep].params):
        keep += 1
    kept, flow = Flow(flow.maps[:keep], flow.base), Flow(flow.maps[keep:], flow.base)
    y, log_jacobian = kept.forward(np.ascontiguousarray(rows.x.T))
    rows = rows.mapped(y.T, log_jacobian)
    if tolerance is None:
        tolerance = max(3e-4, 0.3 / rows.effective_size / (1 + log_post_weight))
    with np.errstate(all="ignore"):
        loss = JointLoss(flow, rows, log_post_weight)
        params, converged = loss.start, False
        for iterations in rounds:
            params, _, converged = minimise(
                loss, params, tolerance, iterations, loss.metric(params)
            )
            if converged:
                break
    flow = flow.with_params(params[:-1])
    return Refined(Flow(kept.maps + flow.maps, flow.base), converged)
