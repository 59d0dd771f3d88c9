"""Bridge sampling between the chain and the fitted density."""

from dataclasses import dataclass, replace

import numpy as np

from ...density.flow import Flow
from ...errors import GaussPostError, option
from ...numerics.arrays import Array, Mask
from ...numerics.bridge import bridge
from ...numerics.resampling import resample
from ...parameters.names import box_of
from ...samplers.calls import Caller, common_offset
from ...samples.rows import Rows
from .halves import Points
from .quotient import Quotient

_PROBES = 20


@dataclass
class Budget:
    """The user's function, and how many calls of it are left."""

    caller: Caller
    left: int

    def __call__(self, points: Array) -> Array:
        self.left -= len(points)
        values = np.empty(len(points))
        for i, outcome in self.caller.as_finished(points):
            if outcome.fault:
                raise GaussPostError(
                    f"log_prob {outcome.fault} at {points[i].tolist()}; make it return -inf "
                    f"outside the prior, or declare the limits with {option('bounds')}"
                )
            values[i] = outcome.value
        return values

    def at_rows(self, rows: Rows) -> Array:
        values = self(rows.x)
        if (impossible := np.flatnonzero(values == -np.inf)).size:
            raise GaussPostError(
                f"log_prob is -inf at the chain's own sample {rows.x[impossible[0]].tolist()}; it "
                f"must be the density that was sampled, and take {rows.chain.names} in that order"
            )
        return values


def evaluated(rows: Rows, first: Mask, budget: Budget) -> tuple[Rows, Mask, bool]:
    """Rows with the function's ln P, which half each is in, and whether the stored ln P served.

    It serves if it is the function's up to a constant. Otherwise half the calls go on the rows.
    """
    if rows.log_post is not None:
        probes = np.searchsorted(rows.blocks(_PROBES), np.arange(_PROBES)) % len(rows)
        offset = common_offset(budget.at_rows(rows.take(probes)), rows.log_post[probes])
        if offset is not None:
            return replace(rows, log_post=rows.log_post + offset), first, True
    count = budget.left // 2
    index, repeats = np.arange(len(rows)), None
    if len(rows) > count:
        picks = resample(rows.weights, count, np.random.default_rng(0))
        index, repeats = np.unique(picks, return_counts=True)
    few = rows.take(index, None if repeats is None else repeats.astype(float))
    return replace(few, log_post=budget.at_rows(few)), first[index], False


def bridged(
    flows: list[Flow], rows: Rows, first: Mask, budget: Budget, rng: np.random.Generator
) -> Quotient:
    """Spend the remaining calls on draws from the flows, which are those of `held_out`."""
    assert rows.log_post is not None
    share = round(budget.left * float(np.clip(rows.weights[first].sum(), 0.1, 0.9)))
    box = box_of(rows.chain.bounds)
    at_rows, row_levels, at_draws, draw_places = [], [], [], []
    for flow, count in zip(flows, (share, budget.left - share), strict=True):
        y = flow.base.sample(count, rng)
        x, height = flow.inverse(y).clip(box[:, :1], box[:, 1:]), flow.base.log_prob(y)
        at_draws.append(budget(np.ascontiguousarray(x.T)) - flow.log_prob(x))
        ladder = np.sort(-height)
        draw_places.append(np.vstack([x, np.searchsorted(ladder, -height) / count]))
        points = Points.at(flow, rows)
        at_rows.append(rows.log_post - points.log_q)
        row_levels.append(np.searchsorted(ladder, -points.height) / count)
    excess, drawn = np.where(first, *at_rows), np.concatenate(at_draws)
    if not np.isfinite(drawn).any():
        raise GaussPostError(
            "log_prob is -inf at every draw from the fit; leave derived parameters out with "
            f"{option('params')}"
        )
    log_z, by_rows, by_draws = bridge(excess, rows.weights, drawn, rows.effective_size / len(drawn))
    return Quotient(
        rows,
        by_rows + 1e-150,
        by_draws + 1e-150,
        np.vstack([rows.x.T, np.where(first, *row_levels)]),
        np.hstack(draw_places),
        log_z,
        rows.effective_size + len(drawn),
    )
