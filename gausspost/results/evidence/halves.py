"""Cross-fitting: each half of a chain is scored by a density fitted to the other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...density.flow import Flow
from ...fitting.loss import Loss
from ...fitting.pipeline import fit_chain
from ...fitting.refine import refine
from ...numerics.arrays import Array, Mask
from ...samples.chain import origin_of, replaced
from ...samples.rows import Rows

_FITTED_ROWS = 6000
_LOG_POST_WEIGHT = 30.0


@dataclass(frozen=True, eq=False)
class Points:
    """Points before and after a flow's maps, with its ln density and that of its base."""

    x: Array
    y: Array
    log_q: Array
    height: Array

    @classmethod
    def at(cls, flow: Flow, rows: Rows) -> "Points":
        x = np.ascontiguousarray(rows.x.T)
        y, log_jacobian = flow.forward(x)
        height = flow.base.log_prob(y)
        return cls(x, y, np.nan_to_num(height + log_jacobian, nan=-1e300, neginf=-1e300), height)


def first_half(rows: Rows) -> Mask:
    """Alternate long blocks, so that a slow drift is in both halves but few rows are adjacent."""
    return rows.blocks(2 * int(np.clip(rows.effective_size / 200, 2, 8))) % 2 == 0


def fitted_to(rows: Rows, model: Any, seed: int) -> Flow:
    """The usual fit, which is a good one to the samples even if their ln P is wrong."""
    chain = rows.thinned(_FITTED_ROWS).to_chain()
    chain = replaced(chain, derived=(), origin=replace(origin_of(chain), sampled=None))
    return fit_chain(chain, model, seed=seed).density.flow


def fitted_to_log_post(flow: Flow, rows: Rows) -> Flow:
    """The flow refitted to follow ln P, which flattens q/P."""
    return refine(flow, Loss.of(rows.thinned(_FITTED_ROWS), _LOG_POST_WEIGHT), rounds=(8, 15)).flow


def held_out(flows: list[Flow], rows: Rows, first: Mask) -> Array:
    """ln q of each row: by the first flow in the first half, and by the second in the rest."""
    log_q = np.empty(len(rows))
    for flow, held in zip(flows, (first, ~first), strict=True):
        log_q[held] = Points.at(flow, rows.take(held)).log_q
    return log_q
