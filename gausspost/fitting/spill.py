"""Noticing when a fit to ln P has left its samples.

ln P is silent where there are no rows, so such a fit can spill past a cut that nobody declared.
"""

from functools import partial
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull
from scipy.special import chdtri

from ..density.flow import Flow
from ..numerics.arrays import Array, Mask
from ..samples.rows import Rows
from . import settings
from .loss import Cuts

_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


def hidden_cuts(flow: Flow, rows: Rows) -> Cuts | None:
    """Lines in pairs of parameters, beyond which the flow has mass and the chain has no row."""
    seen = np.vstack([rows.x, rows.chain.samples[rows.light]]).T
    draws, d = _draws(flow, rows), len(seen)
    pairs = [list(pair) for pair in combinations(range(d), 2)]
    least = (np.log(16 * len(pairs) + 1) + settings.CUT_SAMPLES) / rows.effective_size
    covariance, count = np.atleast_2d(np.cov(draws)), draws.shape[1]
    few = seen[:, :: 1 + len(rows) // settings.PAIR_ROWS], draws[:, : settings.PAIR_ROWS]
    promise = []
    for pair in pairs:
        whitener = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(pair, pair)]))
        normals = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ whitener
        promise.append(_beyond(normals, few[0][pair], few[1][pair]).sum(axis=1).max())
    facets = np.zeros((0, d))
    for pair in (pairs[k] for k in np.argsort(promise)[::-1][: settings.CUT_PAIRS]):
        scales = np.sqrt(np.diag(covariance)[pair])
        hull = ConvexHull(seen[pair].T / scales, qhull_options="QJ")
        facets = np.vstack([facets, hull.equations[:, :2] / scales @ np.eye(d)[pair]])
    planes, beyond = [], _beyond(facets, seen, draws)
    while len(facets) and (counts := beyond.sum(axis=1)).max() > least * count + 3:
        normal = facets[counts.argmax()]
        planes.append(np.append(normal, (normal @ seen).max()))
        beyond = beyond[:, ~beyond[counts.argmax()]]
    return Cuts(partial(_within, np.array(planes)), are_declared=False) if planes else None


def _beyond(normals: Array, seen: Array, draws: Array) -> Mask:
    """For each normal, which draws lie further along it than every row."""
    return normals @ draws > (normals @ seen).max(axis=1, keepdims=True)


def _within(planes: Array, x: Array) -> Mask:
    return np.asarray((planes[:, :-1] @ x.T <= planes[:, -1:]).all(axis=0))


class Spill:
    """The direction in which a flow's moments differ most from the rows', and whether by chance."""

    def __init__(self, flow: Flow, rows: Rows, cuts: Cuts | None) -> None:
        self.rows, self.cuts, d = rows, cuts, rows.x.shape[1]
        draws, centre = _draws(flow, rows, cuts), rows.weights @ rows.x
        whitener = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(draws))))
        z, drawn = (whitener @ (x - centre[:, None]) for x in (rows.x.T, draws))
        noise = 1 / rows.effective_size + 1 / draws.shape[1]
        shift = drawn.mean(axis=1)
        by_mean = shift @ shift / noise / chdtri(d, settings.SPILL_FALSE_ALARMS)
        # A cut on both sides moves no mean. The least variance is at the Marchenko-Pastur edge.
        variances, axes = np.linalg.eigh((z * rows.weights) @ z.T)
        along = axes[:, 0] @ drawn
        kurtosis = max(np.mean((along - along.mean()) ** 4) - 1, 2)
        by_width = (1 - np.sqrt(variances[0])) / (np.sqrt(noise * kurtosis / 2) * (np.sqrt(d) + 2))
        self.is_clear = bool(max(by_mean, by_width**2) > 1)
        self.direction = (shift if by_mean > by_width**2 else axes[:, 0]) @ whitener

    def of(self, flow: Flow) -> float:
        """A flow's mass beyond the outermost rows, in that direction."""
        share = min(settings.SPILL_SAMPLES / self.rows.effective_size, 0.05)
        low, high = self.rows.quantiles(self.rows.x @ self.direction, [share, 1 - share])
        along = self.direction @ _draws(flow, self.rows, self.cuts)
        return float(max(np.mean(along < low), np.mean(along > high)))


def _draws(flow: Flow, rows: Rows, declared: Cuts | None = None) -> Array:
    count = int(np.clip(2 * rows.effective_size, *settings.SPILL_DRAWS))
    x = flow.inverse(flow.base.sample(count, np.random.default_rng(0)))
    # A flow with heavy tails can overflow, and one such draw would spoil every moment.
    reach = settings.SPILL_REACH * np.ptp(rows.x, axis=0)
    x = x[:, ~np.isnan(x).any(axis=0)].clip(*(rows.x[0] + [-reach, reach])[..., None])
    return x if declared is None else x[:, declared.inside(x.T)]
