"""Quick tests for which coordinates need a curve, so that no others are given one."""

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics.normal import log_mass
from .. import settings
from .prefix import FlowPrefix


def misshapen(prefix: FlowPrefix, least: float = 0.0) -> np.ndarray:
    """Which coordinates differ from a cut normal significantly, and by ``least`` nats or more.

    It is a G-test on their histogram.
    """
    prefix = prefix.thinned(settings.SHAPE_ROWS)
    base, rows = prefix.expectation.single(diagonal=True), prefix.rows
    bins = int(np.clip(rows.effective_size**0.3, *settings.SHAPE_BINS))
    reach = -ndtri(min(settings.SHAPE_SAMPLES / rows.effective_size, 0.1))
    levels, found = ndtr(np.linspace(-reach, reach, bins - 1)), []
    for i, (values, (lower, upper)) in enumerate(zip(prefix.y, prefix.truncation, strict=True)):
        edges = np.unique(rows.quantiles(values, levels))
        edges = edges[(edges > lower) & (edges < upper)]
        seen = np.bincount(np.searchsorted(edges, values), rows.weights, len(edges) + 1) + 1e-300
        z = (np.r_[lower, edges, upper] - base.means[0, i]) * base.diagonals[0, i]
        divergence = seen @ (np.log(seen) - log_mass(z[:-1], z[1:]) + base.log_masses[0, i])
        size = max(rows.effective_size_of(values), rows.effective_size)
        by_chance = (bins - 3) + settings.SHAPE_ERRORS * np.sqrt(2 * (bins - 3))
        found.append(divergence > max(by_chance / (2 * size), least))
    return np.array(found)


def skewed(prefix: FlowPrefix, scores: np.ndarray) -> np.ndarray:
    """Which untruncated coordinates have significant `curve_scores`, of curvature or tail.

    With strong correlations this sees far less skew than a histogram can.
    """
    least = 2 * np.log(len(prefix.y)) + settings.SKEW_THRESHOLD
    return (scores > least) & ~prefix.truncated


def curve_scores(prefix: FlowPrefix) -> np.ndarray:
    """χ² of two degrees for each coordinate; zero where a bound is near enough to skew it."""
    rows = prefix.rows
    means = (prefix.y @ rows.weights)[:, None]
    spreads = np.sqrt((prefix.y - means) ** 2 @ rows.weights)[:, None]
    u, room = (prefix.y - means) / spreads, (abs(prefix.truncation - means) / spreads).min(axis=1)
    pull, squares = np.linalg.solve((u * rows.weights) @ u.T, u), u * u
    scores = pull * (squares - 1) / 2 - u, pull * u * (squares - 3) / 6 - (squares - 1) / 2
    statistic = sum(
        np.array([(rows.weights @ row / rows.error_of_mean(row)) ** 2 for row in score])
        for score in scores
    )
    return np.where(room > settings.TAIL_SIGMAS, statistic, 0.0)


def heavy_tailed(prefix: FlowPrefix) -> np.ndarray:
    """Which untruncated coordinates have more kurtosis than a Gaussian's samples often would."""
    rows = prefix.rows
    squares = (prefix.y - (prefix.y @ rows.weights)[:, None]) ** 2
    excess = squares**2 @ rows.weights / (squares @ rows.weights) ** 2 - 3
    return (excess > settings.HEAVY_ERRORS * np.sqrt(24 / rows.effective_size)) & ~prefix.truncated
