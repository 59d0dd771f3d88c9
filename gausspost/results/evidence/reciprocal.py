"""Reciprocal importance sampling: 1/Z is the chain's mean of q/P, for any normalised q."""

from dataclasses import dataclass

import numpy as np

from ...density.flow import Flow
from ...diagnostics.region import covered_region
from ...errors import GaussPostError
from ...numerics.arrays import Array, Mask
from ...samples.rows import Rows
from .halves import Points
from .quotient import Quotient

# The shares of q, from its peak outward, that may be kept.
_LEVELS = (0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.997, 0.999)


@dataclass(frozen=True, eq=False)
class _Restricted:
    """One q within its covered region: ln q/P at every row, and the share of q above each point.

    That share is infinite outside the region.
    """

    log_ratios: Array
    row_levels: Array
    draw_levels: Array
    draws: Array
    has_edge: bool

    @classmethod
    def of(cls, flow: Flow, rows: Rows, fitted: Mask, rng: np.random.Generator) -> "_Restricted":
        assert rows.log_post is not None
        region = covered_region(flow, rows.take(fitted), rng)
        heights, covered, draws = [], [], []
        for _ in range(int(np.clip(rows.effective_size / 1000, 2, 12))):
            y = flow.base.sample(4096, rng)
            heights.append(flow.base.log_prob(y))
            draws.append(flow.inverse(y))
            covered.append(region.holds(draws[-1], y))
        depths = -np.concatenate(heights)
        ladder = np.sort(depths)

        def levels(depths: Array, inside: Mask) -> Array:
            return np.where(inside, np.searchsorted(ladder, depths) / len(ladder), np.inf)

        points = Points.at(flow, rows)
        return cls(
            points.log_q - rows.log_post,
            levels(-points.height, region.holds(points.x, points.y)),
            levels(depths, np.concatenate(covered)),
            np.hstack(draws),
            bool(region.cuts or region.gaps),
        )

    def terms(self, level: float, log_scale: float) -> tuple[Array, Array]:
        kept = self.draw_levels < level
        mass = max(kept.mean(), 1 / len(kept))
        ratios = np.exp(np.minimum(self.log_ratios + log_scale, 300))
        return np.where(self.row_levels < level, ratios, 0) / mass, kept / mass

    def best_level(self, rows: Rows, held: Mask, log_scale: float) -> float:
        """Choose the contour of q inside which q/P is averaged: the one with least noise."""
        weights = rows.weights[held] / rows.weights[held].sum()

        def scatter(level: float) -> float:
            terms = self.terms(level, log_scale)[0][held]
            return float(np.nan_to_num(weights @ terms**2 / (weights @ terms) ** 2, nan=np.inf))

        widest = max(0.5, 1 - 10 / rows.effective_size)
        return min((level for level in _LEVELS if level <= widest), key=scatter)


def reciprocal(
    flows: list[Flow], rows: Rows, first: Mask, rng: np.random.Generator
) -> tuple[Quotient, float]:
    """The estimate, and the share of q that it used. The flows are those of `held_out`."""
    helds = first, ~first
    fits = [_Restricted.of(s, rows, ~held, rng) for s, held in zip(flows, helds, strict=True)]

    def by_half(values: list[Array]) -> Array:
        return np.where(first, *values)

    log_scale = -float(rows.quantiles(by_half([fit.log_ratios for fit in fits]), [0.5])[0])
    # Each half takes the other's best level: its own would hide its own large ratios.
    levels = [f.best_level(rows, held, log_scale) for f, held in zip(fits, helds, strict=True)]
    pairs = list(zip(fits, levels[::-1], strict=True))
    at_rows, at_draws = zip(*(fit.terms(level, log_scale) for fit, level in pairs), strict=True)
    if not (by_half([*at_rows]).any() and all(each.any() for each in at_draws)):
        raise GaussPostError(
            "a fit to one half of the chain misses the other half altogether; the chain has not "
            "converged, so run it for longer or cut a longer burn-in"
        )
    # In many dimensions more of q can lie unseen, above all where an edge is placed only roughly.
    hiding = 1 + rows.x.shape[1] * (0.2 if any(fit.has_edge for fit in fits) else 0.05)
    quotient = Quotient(
        rows,
        by_half([*at_rows]),
        np.concatenate(at_draws),
        np.vstack([rows.x.T, by_half([fit.row_levels for fit in fits])]),
        np.hstack([np.vstack([fit.draws, fit.draw_levels]) for fit in fits]),
        log_scale,
        rows.effective_size / hiding,
    )
    return quotient, float(np.mean(quotient.at_draws > 0))
