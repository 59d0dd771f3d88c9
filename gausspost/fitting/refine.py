"""Fitting every parameter of a stack at once."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..parameters import Array
from ..rows import Rows
from ..stack import Stack
from .optimiser import minimise
from .workers import even_pieces, summed

_RIDGE = 0.05  # precision of a weak pull toward the start, which pins flat directions
_DENSE = 1200  # parameters beyond which the Fisher matrix gives way to its diagonal
_OUTLIER = 2.0  # where ln q exceeds ln P by more, the loss grows linearly, not exponentially


class Refined(NamedTuple):
    stack: Stack
    converged: bool


class JointLoss:
    """Minus the mean ln q, plus ``sharpness`` times the mean of r - 1 + exp(-r), r = ln P - ln q.

    Both terms estimate the KL divergence from the posterior, but the second has almost no sampling
    noise. It alone would let q put mass where there are no samples. The last parameter is the
    constant in ln P.
    """

    def __init__(self, stack: Stack, rows: Rows, sharpness: float) -> None:
        self.stack, self.rows, self.sharpness = stack, rows, sharpness
        self.start = np.append(stack.params, 0.0)
        x, target = np.ascontiguousarray(rows.x.T), None
        if sharpness:
            assert rows.log_post is not None
            target = rows.log_post - rows.quantiles(rows.log_post - stack.log_prob(x), [0.5])
        self.pieces = [
            (x[:, piece].copy(), rows.weights[piece], None if target is None else target[piece])
            for piece in even_pieces(len(rows), stack.piece_size)
        ]

    def __call__(self, params: Array) -> tuple[float, Array]:
        stack = self.stack.with_params(params[:-1])
        value, gradient = stack.penalty()
        away = params - self.start
        value = (value + 0.5 * _RIDGE * away @ away) / self.rows.effective_size
        gradient = (np.append(gradient, 0.0) + _RIDGE * away) / self.rows.effective_size
        of_piece = partial(_loss_of_piece, stack, params[-1], self.sharpness)
        loss, slopes = summed([partial(of_piece, *piece) for piece in self.pieces])
        return (value + loss) / (1 + self.sharpness), (gradient + slopes) / (1 + self.sharpness)

    def metric(self, params: Array) -> Array:
        """A square root of the inverse Fisher matrix, which makes the problem nearly round."""
        stack, dense = self.stack.with_params(params[:-1]), len(params) <= _DENSE
        rows = self.rows.thinned(max(1500, 4 * len(params)) if dense else 500)
        scores = stack.linearise(np.ascontiguousarray(rows.x.T))[1](np.sqrt(rows.weights), True)[1]
        scores = np.nan_to_num(scores, posinf=0, neginf=0)
        diagonal = np.append(np.einsum("pn,pn->p", scores, scores), 1.0)
        damping = 1e-6 * diagonal + 2 / self.rows.effective_size / (1 + self.sharpness) ** 0.5
        if not dense:
            return 1 / np.sqrt(diagonal + damping)
        fisher = np.diag(damping)
        fisher[:-1, :-1] += scores @ scores.T
        fisher[-1, -1] = 1.0
        return solve_triangular(np.linalg.cholesky(fisher), np.eye(len(params)), lower=True).T


def _loss_of_piece(
    stack: Stack, constant: float, sharpness: float, x: Array, weights: Array, target: Array | None
) -> tuple[float, Array]:
    log_prob, pull = stack.linearise(x)
    value, by_constant = -float(weights @ log_prob), 0.0
    if target is not None:
        excess = target - log_prob - constant
        capped = np.maximum(excess, -_OUTLIER)
        slope = -np.expm1(-capped)
        value += sharpness * weights @ (capped - slope + slope * (excess - capped))
        force = sharpness * weights * slope
        by_constant, weights = force.sum(), weights + force
    return value, -np.append(pull(weights, False)[1], by_constant)


def refine(
    stack: Stack,
    rows: Rows,
    *,
    sharpness: float = 0.0,
    rounds: tuple[int, ...] = (8, 25),
    tolerance: float | None = None,
    keep: int = 0,
) -> Refined:
    """Improve a stack, but for its first ``keep`` maps.

    ``rounds`` are iteration counts, between which the metric is renewed.
    """
    while keep < len(stack.maps) and not len(stack.maps[keep].params):
        keep += 1
    kept, stack = Stack(stack.maps[:keep], stack.base), Stack(stack.maps[keep:], stack.base)
    y, log_jacobian = kept.forward(np.ascontiguousarray(rows.x.T))
    rows = rows.mapped(y.T, log_jacobian)
    if tolerance is None:
        tolerance = max(3e-4, 0.3 / rows.effective_size / (1 + sharpness))
    with np.errstate(all="ignore"):
        loss = JointLoss(stack, rows, sharpness)
        params, converged = loss.start, False
        for iterations in rounds:
            params, _, converged = minimise(
                loss, params, tolerance, iterations, loss.metric(params)
            )
            if converged:
                break
    stack = stack.with_params(params[:-1])
    return Refined(Stack(kept.maps + stack.maps, stack.base), converged)
