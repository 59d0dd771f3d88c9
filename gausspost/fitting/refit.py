"""Fitting the chosen stack again, now on every block."""

from dataclasses import replace

import numpy as np

from ..maps import ArcsinhBoxCox
from ..stack import Stack
from .bends import wall_gains, with_correlations
from .curves import family_where, sketch_curves
from .draft import Draft
from .holdout import Candidate
from .refine import refine
from .shapes import skewed

_ROWS = (32, 16_000, 100_000)
_PILED = 0.05  # nats that a marginal gains from its wall


def refit(chosen: Candidate, is_gaussian: bool, start: Draft) -> Stack:
    rows = start.rows.thinned(start.rows.budget(*_ROWS))
    if is_gaussian:
        gaussian = start.closed() if start.walled.sum() < 2 else refine(chosen.stack, rows).stack
        return _with_clear_skew(start.thinned(len(rows)), gaussian)
    stack = refine(chosen.stack, rows, sharpness=chosen.sharpness, rounds=(30,)).stack
    return _with_limits_of_samples(stack, start) if chosen.sharpness else stack


def _with_clear_skew(start: Draft, gaussian: Stack) -> Stack:
    """A skew can be plain to see in the whole chain and lost in the noise of a quarter of it."""
    if not (needy := skewed(start)).any():
        return gaussian
    draft = sketch_curves(start, family_where(needy, ArcsinhBoxCox))
    curved, rows = refine(with_correlations(draft).closed(), start.rows).stack, start.rows
    gain = rows.weights @ (curved.log_prob(rows.x.T) - gaussian.log_prob(rows.x.T))
    by_chance = (2 * np.log(len(needy)) + 4) * needy.sum() + 8
    return curved if 2 * rows.effective_size * gain > by_chance else gaussian


def _with_limits_of_samples(stack: Stack, start: Draft) -> Stack:
    """Give the samples the last word on each parameter that piles up against a single wall.

    Its one-sided limit is quoted beside the chain's, and ln P can move it by the chain's own error.
    """
    piled = (np.isfinite(start.walls).sum(axis=1) == 1) & (wall_gains(start) > _PILED)
    if len(stack.base) > 1 or not piled.any():
        return stack
    sampled = Draft.of(start.rows, stack.maps).expectation.single(diagonal=True)
    factors = np.where(piled[:, None], sampled.factors, stack.base.factors)
    offsets = np.where(piled[:, None], sampled.offsets, stack.base.offsets)
    means = -np.linalg.solve(factors, offsets)[..., 0]
    return Stack(stack.maps, replace(stack.base, factors=factors, means=means))
