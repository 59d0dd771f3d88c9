"""Fitting the chosen flow again, now on every block."""

from dataclasses import replace

import numpy as np

from ..density.flow import Flow
from ..density.maps import ArcsinhBoxCox
from .holdout import Candidate
from .refine import refine
from .steps.autoregressive import truncation_gains, with_correlations
from .steps.curves import family_where, rough_curves
from .steps.normality import skewed
from .steps.prefix import FlowPrefix

_ROWS = (32, 16_000, 100_000)
_PILED = 0.05  # nats that a marginal gains from its bound


def refit(chosen: Candidate, is_gaussian: bool, start: FlowPrefix) -> Flow:
    rows = start.rows.thinned(start.rows.budget(*_ROWS))
    if is_gaussian:
        gaussian = start.closed() if start.truncated.sum() < 2 else refine(chosen.flow, rows).flow
        return _with_clear_skew(start.thinned(len(rows)), gaussian)
    flow = refine(chosen.flow, rows, log_post_weight=chosen.log_post_weight, rounds=(30,)).flow
    return _with_limits_of_samples(flow, start) if chosen.log_post_weight else flow


def _with_clear_skew(start: FlowPrefix, gaussian: Flow) -> Flow:
    """A skew can be plain to see in the whole chain and lost in the noise of a quarter of it."""
    if not (needy := skewed(start)).any():
        return gaussian
    prefix = rough_curves(start, family_where(needy, ArcsinhBoxCox))
    curved, rows = refine(with_correlations(prefix).closed(), start.rows).flow, start.rows
    gain = rows.weights @ (curved.log_prob(rows.x.T) - gaussian.log_prob(rows.x.T))
    by_chance = (2 * np.log(len(needy)) + 4) * needy.sum() + 8
    return curved if 2 * rows.effective_size * gain > by_chance else gaussian


def _with_limits_of_samples(flow: Flow, start: FlowPrefix) -> Flow:
    """Give the samples the last word on each parameter that piles up against a single bound.

    Its one-sided limit is quoted beside the chain's, and ln P can move it by the chain's own error.
    """
    piled = (np.isfinite(start.truncation).sum(axis=1) == 1) & (truncation_gains(start) > _PILED)
    if len(flow.base) > 1 or not piled.any():
        return flow
    sampled = FlowPrefix.of(start.rows, flow.maps).expectation.single(diagonal=True)
    factors = np.where(piled[:, None], sampled.factors, flow.base.factors)
    offsets = np.where(piled[:, None], sampled.offsets, flow.base.offsets)
    means = -np.linalg.solve(factors, offsets)[..., 0]
    return Flow(flow.maps, replace(flow.base, factors=factors, means=means))
