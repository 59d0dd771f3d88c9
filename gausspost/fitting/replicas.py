"""Making the replicas of a fit.

Each is the fit to the chain with a random half of its blocks doubled and the rest left out, as
one Gauss-Newton step from the fit to the whole finds it. Their scatter is the fit's own error.
"""

from dataclasses import replace

import numpy as np

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..density.maps import Elementwise, HeavyTail
from ..density.replicas import NO_INFLATION, Replicas
from ..numerics.arrays import Array, Index
from ..parameters.names import box_of
from ..samples.chain import Chain, origin_of
from ..samples.rows import Rows
from . import settings
from .curvature import Curvature
from .loss import Loss
from .shortening import shortened
from .steps.term_selection import with_spare_curves
from .workers import on_one_thread


def replicas_of(
    flow: Flow,
    rows: Rows,
    loss: Loss,
    seed: int,
    may_be_biased: bool,
    held_out: tuple[Array, Array] | None,
    doubt: tuple[Rows, Array] | None = None,
) -> Replicas:
    """``loss`` is the one that the flow was fitted with, on these rows.

    ``held_out`` has points and the residuals of ln P there. ``doubt`` has rows and a change in
    ln q that they may need; every replica makes it, one way or the other.
    """
    with on_one_thread():
        found = _uncalibrated(flow, rows, loss, seed, may_be_biased)
        if held_out is not None:
            found = _calibrated(found, *held_out, _gain_from_log_post(flow, loss))
        if doubt is not None:
            step = _steps(found.flow, Loss.of(doubt[0]), None, doubt[1][None])
            step /= found.inflation[-1, 1]
            found = replace(found, steps=found.steps + np.resize([1, -1], (len(found), 1)) * step)
        return _as_saved(found, box_of(rows.chain.bounds))


def _uncalibrated(flow: Flow, rows: Rows, loss: Loss, seed: int, may_be_biased: bool) -> Replicas:
    wide, rng = _widened(flow, rows), np.random.default_rng([seed, 2])
    count, behind = _count(wide), origin_of(rows.chain).samples_behind
    loss, blocks = (
        (Loss.of(rows, 0.0, loss.cuts) if behind else loss).around(flow),
        np.arange(len(rows)),
    )
    if not rows.chain.independent:
        most = rows.effective_sizes.min() / settings.REPLICA_BLOCK_SAMPLES
        blocks = rows.blocks(int(max(most, count)))
    blocks = np.r_[blocks, blocks.max() + 1 + np.arange(len(loss) - len(rows))]
    signs = rng.choice([-1.0, 1.0], (count, blocks.max() + 1))[:, blocks]
    # Draws inside a cut add to the Gauss-Newton matrix, though they tell nothing new.
    steps = _steps(wide, loss, signs, None) * (
        1 + loss.shares[2].sum() / (1 + loss.log_post_weight)
    )
    bias = _bias(wide, loss, steps, rows) if may_be_biased else 0.0
    if behind:  # draws from a fit know no more than its chain did
        steps *= np.sqrt(1 + rows.effective_size / behind)
    return _with_tail_doubt(wide, steps + bias, rng)


def _bias(wide: Flow, loss: Loss, noise: Array, rows: Rows) -> Array:
    """The step to the best use of the spare curves, less the share that could be noise.

    A form that the user named may be too simple, and no scatter between fits would show that.
    """
    step, few = _steps(wide, loss, np.ones((1, len(loss))), None), rows.thinned(2000)
    changes = Replicas(wide, np.r_[step, noise], NO_INFLATION).deviations(few.x.T)
    own, *others = np.nan_to_num(changes) ** 2 @ few.weights
    return step * np.sqrt(max(1 - np.mean(others) / (own + 1e-300), 0))


def inheriting(post: FlowDensity, x: Array, deviations: Array | None) -> FlowDensity:
    """Give a fit to draws the errors of the density that they were drawn from.

    ``deviations`` are that density's replicas' changes in ln q at the draws ``x``. The fit's own
    replicas, which show only the noise of the draws, are added to them.
    """
    if deviations is None:
        return replace(post, replicas=None)
    rows, own, rng = _draws_as_rows(post, x), post.replicas, np.random.default_rng(0)
    wide = _widened(post.flow, rows) if own is None else own.flow
    if deviations.shape[1] > (count := _count(wide)):  # random signs keep the mean square
        mixing = rng.choice([-1, 1], (deviations.shape[1], count))
        deviations = deviations @ mixing / np.sqrt(len(mixing))
    steps = _steps(wide, Loss.of(rows), None, deviations.T)
    if own is not None:
        steps += np.resize(own.steps, steps.shape) * own.inflation[-1, 1]
    return replace(post, replicas=_as_saved(_with_tail_doubt(wide, steps, rng), post.box))


def with_replicas(post: FlowDensity) -> FlowDensity:
    """A file of format 1 has none, so take those that a fit to as many samples would have."""
    if post.replicas is not None:
        return post
    size = post.record.effective_size or settings.UNKNOWN_SIZE
    rows = _draws_as_rows(post, post.sample(settings.INHERITED_DRAWS, 0))
    found = _uncalibrated(post.flow, rows, Loss.of(rows), 0, False)
    return replace(
        post, replicas=replace(found, inflation=NO_INFLATION * np.sqrt(len(rows) / size))
    )


def _draws_as_rows(post: FlowDensity, x: Array) -> Rows:
    chain = Chain(x, names=post.names, bounds=post.bounds, independent=True)
    return Rows(x, np.full(len(x), 1 / len(x)), None, chain)


def _count(flow: Flow) -> int:
    return int(np.clip(settings.REPLICA_NUMBERS / len(flow.params), *settings.REPLICAS))


def _with_tail_doubt(flow: Flow, steps: Array, rng: np.random.Generator) -> Replicas:
    """Make the replicas differ in the widths of the heavy tails, which no row constrains."""
    if _has_tails(flow):
        end, widths = len(flow.params) - len(flow.base.params), len(flow.maps[-1].params)
        signs = rng.choice([-1, 1], (len(steps), widths))
        steps[:, end - widths : end] = settings.TAIL_DOUBT * signs
    return Replicas(flow, steps, NO_INFLATION)


def _calibrated(replicas: Replicas, x: Array, residuals: Array, gain: float) -> Replicas:
    """Scale the replicas to cover the ``residuals`` of ln P at the held-out points ``x``.

    The bulk and the tails get a factor each. Noise in ln P is not an error of the fit, so it is
    left out. Where we cannot tell noise from misfit, the factor is at most ``gain``, which makes
    the errors those of a fit without ln P.
    """
    log_q, spread = replicas.flow.log_prob(x), np.sqrt((replicas.deviations(x) ** 2).mean(0))
    order = np.argsort(log_q)
    outer = int(max(len(order) * settings.OUTER_SHARE, min(len(order) // 2, 40)))
    ratios, inflation = np.abs(residuals) / (spread + 1e-12), []
    noise = _noise(x[:, order[outer:]], residuals[order[outer:]], order[outer:])
    far, near = (abs(residuals[part]).mean() for part in np.split(order, [outer]))
    if far < settings.NOISE_MARGIN * near:  # a misfit grows outward, and noise does not
        gain = min(gain, settings.NOISE_MARGIN)
    for part in np.split(order, [outer]):
        needed = np.quantile(ratios[part], settings.COVERED) / 2
        size = float(np.quantile(abs(residuals[part]), settings.COVERED)) + 1e-12
        smooth = np.sqrt(max(1 - (settings.NOISE_MARGIN * noise / size) ** 2, 0))
        factor = max(needed * smooth, min(needed, gain), settings.LEAST_INFLATION)
        inflation.append([np.median(log_q[part]), factor])
    inflation[0][1] = max(inflation[0][1], inflation[1][1])
    if inflation[0][0] < inflation[1][0] - 0.01:
        return replace(replicas, inflation=np.array(inflation).round(3))
    return replace(replicas, inflation=np.array(inflation[1:]).round(3))


def _noise(x: Array, residuals: Array, places: Index) -> float:
    """The size of the noise in ln P, from the differences of residuals between close neighbours.

    A misfit is smooth, so it cancels in those differences. Noise does not.
    """
    from scipy.spatial import KDTree

    # Rows that are close in the chain may share their noise, so pair one half with the other.
    is_early = places < np.median(places)
    z = ((x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)).T
    if min(is_early.sum(), (~is_early).sum()) < 10:
        return 0.0
    nearest = KDTree(z[~is_early]).query(z[is_early][:: 1 + len(z) // 1000])[1]
    steps = residuals[is_early][:: 1 + len(z) // 1000] - residuals[~is_early][nearest]
    return float(np.quantile(abs(steps), settings.COVERED) / np.sqrt(2))


def _gain_from_log_post(flow: Flow, loss: Loss) -> float:
    """About how many times larger the replicas' steps would be without ln P."""
    few = loss.thinned(settings.METRIC_ROWS)
    terms = few.terms(log_q := np.nan_to_num(flow.log_prob(few.x)), few.constant(log_q))
    return float(
        terms.stiffness.sum() * np.linalg.norm(few.shares[0]) / np.linalg.norm(terms.force)
    )


def _as_saved(replicas: Replicas, box: Array) -> Replicas:
    return Replicas.from_data(replicas.to_data(), box)


def _has_tails(flow: Flow) -> bool:
    last = flow.maps[-1] if flow.maps else None
    return isinstance(last, Elementwise) and any(isinstance(c, HeavyTail) for c in last.curves)


def _widened(flow: Flow, rows: Rows) -> Flow:
    """The same density with identity curves added, so that replicas can vary its shape."""
    body = replace(flow, maps=flow.maps[: len(flow.maps) - _has_tails(flow)])
    wide = with_spare_curves(body, rows, splines=False)[0]
    wide = replace(wide, maps=wide.maps + flow.maps[len(body.maps) :])
    return shortened(wide, box_of(rows.chain.bounds))


def _steps(flow: Flow, loss: Loss, signs: Array | None, shifts: Array | None) -> Array:
    """The Gauss-Newton step for each change of the weights (``signs``) or of ln P (``shifts``)."""
    curvature = Curvature(flow)
    constant = loss.constant(flow.log_prob(loss.x)) if loss.log_post_weight else 0.0
    pulls, *blocks = curvature.sums(loss, constant, signs, shifts)
    root = curvature.inverse_root(blocks, settings.REPLICA_DAMPING / loss.size)
    return np.nan_to_num((root @ (root.T @ pulls))[:-1].T)
