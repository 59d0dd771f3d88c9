"""Making the replicas of a fit.

Each is the fit to the chain with a random half of its blocks doubled and the rest left out, as
one Gauss-Newton step from the fit to the whole finds it. Their scatter is the fit's own error.
"""

from dataclasses import replace

import numpy as np

from ..density.flow import Flow
from ..density.maps import Elementwise, HeavyTail
from ..density.replicas import NO_INFLATION, Replicas
from ..numerics.arrays import Array
from ..parameters import box_of
from ..samples.rows import Rows
from . import settings
from .curvature import Curvature, Step
from .loss import Loss
from .shortening import shortened
from .steps.term_selection import with_spare_curves


def replicas_of(flow: Flow, rows: Rows, loss: Loss, seed: int) -> Replicas:
    """``loss`` is the one that the flow was fitted with, on these rows."""
    wide, rng = _widened(flow, rows), np.random.default_rng([seed, 2])
    count = int(np.clip(settings.REPLICA_NUMBERS / len(wide.params), *settings.REPLICAS))
    loss, blocks = loss.around(flow), np.arange(len(rows))
    if not rows.chain.independent:
        most = rows.effective_sizes.min() / settings.REPLICA_BLOCK_SAMPLES
        blocks = rows.blocks(int(max(most, count)))
    blocks = np.r_[blocks, blocks.max() + 1 + np.arange(len(loss) - len(rows))]
    signs = rng.choice([-1.0, 1.0], (count, blocks.max() + 1))[:, blocks]
    steps = _steps(wide, loss, signs, None)
    if _has_tails(wide):
        end, widths = len(wide.params) - len(wide.base.params), len(wide.maps[-1].params)
        steps[:, end - widths : end] = settings.TAIL_DOUBT * rng.choice([-1, 1], (count, widths))
    return Replicas(wide, steps, NO_INFLATION)


def inherited(flow: Flow, own: Replicas | None, rows: Rows, deviations: Array) -> Replicas:
    """The replicas of a fit to draws, whose source's replicas have these deviations at them.

    ``own`` are those that the noise of the draws alone gives.
    """
    wide = _widened(flow, rows) if own is None else own.flow
    steps = _steps(wide, Loss.of(rows), None, deviations - (deviations @ rows.weights)[:, None])
    if own is not None:
        steps += np.resize(own.steps, steps.shape) * own.inflation[-1, 1]
    return _as_saved(Replicas(wide, steps, NO_INFLATION), box_of(rows.chain.bounds))


def calibrated(replicas: Replicas, held_out: tuple[Array, Array] | None, box: Array) -> Replicas:
    """Inflated until they cover the residuals of ln P at held-out points, at every depth."""
    if held_out is not None:
        x, residuals = held_out
        log_q, spread = replicas.flow.log_prob(x), np.sqrt((replicas.deviations(x) ** 2).mean(0))
        order = np.argsort(log_q)
        outer = int(max(len(order) * settings.OUTER_SHARE, min(len(order) // 2, 40)))
        ratios = np.abs(residuals) / (spread + 1e-12)
        inflation = [
            [np.median(log_q[part]), max(np.quantile(ratios[part], settings.COVERED) / 2, 1)]
            for part in np.split(order, [outer])
        ]
        inflation[0][1] = max(inflation[0][1], inflation[1][1])
        if inflation[0][0] < inflation[1][0] - 0.01:
            replicas = replace(replicas, inflation=np.round(inflation, 3))
    return _as_saved(replicas, box)


def _as_saved(replicas: Replicas, box: Array) -> Replicas:
    return Replicas.from_data(replicas.to_data(), box)


def _has_tails(flow: Flow) -> bool:
    last = flow.maps[-1] if flow.maps else None
    return isinstance(last, Elementwise) and any(isinstance(c, HeavyTail) for c in last.curves)


def _widened(flow: Flow, rows: Rows) -> Flow:
    """With spare curves ahead of any heavy tails, and as a file will give it back."""
    body = replace(flow, maps=flow.maps[: len(flow.maps) - _has_tails(flow)])
    wide = with_spare_curves(body, rows, splines=False)[0]
    wide = replace(wide, maps=wide.maps + flow.maps[len(body.maps) :])
    return shortened(wide, box_of(rows.chain.bounds))


def _steps(flow: Flow, loss: Loss, signs: Array | None, shifts: Array | None) -> Array:
    """How the numbers answer to rows' weights changed by ``signs``, or their ln P by ``shifts``."""
    curvature, pulls = Curvature(flow), 0.0
    constant = loss.constant(flow.log_prob(loss.x)) if loss.log_post_weight else 0.0
    size = int(np.clip(2e6 / len(flow.params), 500, 8000))
    for piece in (np.s_[start : start + size] for start in range(0, len(loss), size)):
        scores, target, stiffness = Step.at(flow, loss.take(piece), constant)
        curvature.add(scores)
        if signs is not None:
            pulls += scores @ (signs[:, piece] * target).T
        if shifts is not None:
            pulls += scores @ (shifts[:, piece] * np.sqrt(stiffness)).T
    root = curvature.inverse_root(settings.REPLICA_DAMPING / loss.size)
    return np.nan_to_num((root @ (root.T @ pulls))[:-1].T)
