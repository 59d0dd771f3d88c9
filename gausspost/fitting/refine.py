"""Fitting every parameter of a flow at once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..density.flow import Flow
from ..density.mixture import Mixture
from ..numerics.arrays import Array
from ..numerics.optimiser import minimise
from ..numerics.pieces import even_pieces
from . import settings
from .curvature import Curvature
from .loss import Loss


class Refined(NamedTuple):
    flow: Flow
    converged: bool


class Objective:
    """The loss and the flow's weak priors. The last parameter is the loss's constant."""

    def __init__(self, flow: Flow, loss: Loss) -> None:
        self.flow, self.loss, self.total = flow, loss, 1 + loss.log_post_weight
        constant = loss.constant(flow.log_prob(loss.x)) if loss.log_post_weight else 0.0
        self.start = np.append(flow.params, constant)
        self._last: tuple[Array | None, tuple[float, Array]] = None, (np.nan, self.start)
        most = max(flow.base.piece_size, settings.PIECE_ROWS)
        self._pieces = [loss.take(piece) for piece in even_pieces(len(loss), most)]

    def __call__(self, params: Array) -> tuple[float, Array]:
        flow, away = self.flow.with_params(params[:-1]), params - self.start
        value, gradient = flow.penalty()
        if not self.loss.log_post_weight:
            more, slopes = _shrinkage(flow.base, self.loss.size)
            value += more
            gradient[len(gradient) - len(slopes) :] += slopes
        value = (value + 0.5 * settings.RIDGE * away @ away) / self.loss.size
        gradient = (np.append(gradient, 0.0) + settings.RIDGE * away) / self.loss.size
        for piece in self._pieces:
            log_q, pull = flow.linearise(piece.x)
            terms = piece.terms(log_q, params[-1])
            value += terms.value
            gradient += np.append(-pull(terms.force, False)[1], terms.by_constant)
        return float(value) / self.total, gradient / self.total

    @cached_property
    def _stand_in(self) -> "Objective | None":
        """The same on a few of the rows, if that saves much."""
        rows = max(settings.STAND_IN_ROWS[0], settings.STAND_IN_ROWS[1] * len(self.start))
        return Objective(self.flow, self.loss.thinned(rows)) if len(self.loss) > 2 * rows else None

    def descend(
        self, start: Array, tolerance: float, iterations: int, metric: Array
    ) -> tuple[Array, bool]:
        """One round of L-BFGS, and whether it converged.

        With many rows it steps on a few, tilted to have the gradient of all at the start.
        """
        if (few := self._stand_in) is not None:
            value, gradient = self.remembered(start)
            tilt = gradient - few.remembered(start)[1]

            def tilted(params: Array) -> tuple[float, Array]:
                away, (value, gradient) = params - start, few.remembered(params)
                pull = settings.STAND_IN_DAMPING * away
                return value + float((tilt + pull / 2) @ away), gradient + tilt + pull

            end = minimise(tilted, start, tolerance, iterations, metric).point
            for params in (end, (start + end) / 2):
                if (gain := value - self.remembered(params)[0]) > 0:
                    return params, gain < tolerance
        found = minimise(self.remembered, start, tolerance, iterations, metric)
        return found.point, found.converged

    def remembered(self, params: Array) -> tuple[float, Array]:
        """A round starts where the last ended."""
        if self._last[0] is not params:
            self._last = params, self(params)
        return self._last[1]

    def metric(self, params: Array) -> Array:
        """A square root of the inverse Gauss-Newton matrix, which makes the problem round."""
        flow = self.flow.with_params(params[:-1])
        curvature = Curvature(flow)
        rows = max(settings.METRIC_ROWS, settings.METRIC_ROWS_PER_PARAM * curvature.widest)
        _, *blocks = curvature.sums(self.loss.thinned(rows), params[-1])
        damping = max(2 * self.total**0.5 / self.loss.size, settings.METRIC_DAMPING)
        return curvature.inverse_root(blocks, damping) * self.total**0.5


def _shrinkage(base: Mixture, size: float) -> tuple[float, Array]:
    """A prior that draws the components toward their mean, and its gradient.

    Each number that they have in common is shrunk as James and Stein would: fully if they differ
    in it by no more than noise, and hardly at all if they differ clearly.
    """
    count, params = len(base), base.params
    if count < 3 or len({(factor != 0).sum() for factor in base.factors}) > 1:
        return 0.0, np.zeros(0)
    split = count + base.means.size
    table = np.hstack([params[count:split].reshape(count, -1), params[split:].reshape(count, -1)])
    weights, d = base.weights[:, None], base.means.shape[1]
    away = table - base.weights @ table
    spreads = (weights * away**2).sum(axis=0)
    strength = settings.SHRINKAGE * (count - 1) / 2
    pull = strength / (spreads + strength / size)
    by_table, by_weights = 2 * pull * weights * away, base.weights * ((away**2 - spreads) @ pull)
    value = strength * np.log1p(spreads * size / strength).sum()
    return float(value), np.r_[by_weights, by_table[:, :d].ravel(), by_table[:, d:].ravel()]


def refine(
    flow: Flow,
    loss: Loss,
    *,
    rounds: tuple[int, ...] = settings.ROUNDS,
    tolerance: float | None = None,
    keep: int = 0,
) -> Refined:
    """Improve a flow, but for its first ``keep`` maps.

    ``rounds`` are iteration counts, between which the metric and any draws are renewed.
    """
    while keep < len(flow.maps) and not len(flow.maps[keep].params):
        keep += 1
    if tolerance is None:
        tolerance = (
            max(settings.TOLERANCE, settings.TOLERANCE_SAMPLES / loss.size)
            / max(1 + loss.log_post_weight, (loss.log_post_weight / 3) ** 2) ** 0.5
        )
    if loss.cuts is not None:
        rounds = (*settings.CUT_ROUNDS, *rounds)
    kept, objective, converged = Flow(flow.maps[:keep], flow.base), None, False
    with np.errstate(all="ignore"):
        for k, iterations in enumerate(rounds):
            # A round can converge on draws that are by then out of date.
            is_far = (
                loss.cuts is not None and not loss.log_post_weight and k < len(settings.CUT_ROUNDS)
            )
            if objective is None or loss.cuts is not None:
                free = Flow(flow.maps[keep:], flow.base)
                objective = Objective(free, loss.around(flow, is_far).after(kept))
                params = objective.start
            metric = objective.metric(params)
            params, converged = objective.descend(params, tolerance, iterations, metric)
            free = objective.flow.with_params(params[:-1])
            flow = Flow(kept.maps + free.maps, free.base)
            if converged and not is_far:
                break
    return Refined(flow, converged)
