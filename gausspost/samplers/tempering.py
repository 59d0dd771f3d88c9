"""Equally weighted draws from a density that can only be evaluated: sequential Monte Carlo.

Two populations are tempered, independently, from a density that can be sampled to the target.
They are then copied up to the number asked for, and moved together until each point has forgotten
its start and the two lineages agree.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..density.protocol import Density
from ..errors import GaussPostError
from ..numerics.arrays import Array
from ..numerics.bridge import bridge
from ..numerics.resampling import resample
from .moves import Population, Target

_KEPT_SHARE = 0.5  # of the effective size, at each step in temperature
_FIRST_DRAWS = 16  # for each point of a population; they cost less than the stages that they save
_MOST_STAGES = 100
_MOST_SWEEPS = 50
_MOST_ATTEMPTS = 3
_FEWEST_DRAWS = 4000


class Draws(NamedTuple):
    x: Array
    log_prob: Array
    log_integral: float
    log_integral_error: float
    problem: str
    """Why the draws may not follow the target. Empty if they passed every check."""


def draw(target: Target, start: Density, n: int, rng: np.random.Generator) -> Draws:
    """n draws in random order. ``start`` must not vanish where the target has mass."""
    size = max(1000, 60 * len(target.bounds))
    each = (max(n, _FEWEST_DRAWS, 2 * size) + 1) // 2
    with threadpool_limits(1):
        pool = np.concatenate([_temper(target, start, size, rng) for _ in range(2)])
        x = pool[np.r_[np.arange(each) % size, size + np.arange(each) % size]]
        for _ in range(_MOST_ATTEMPTS):
            population = Population(target, x, rng, pool)
            settled = population.settle(0.03, _MOST_SWEEPS, again=0.5)
            problem = _disagreement(target, *np.split(population.x, 2))
            if not problem and not settled:
                problem = "its points had not forgotten where they started"
            if not problem:
                break
            x, pool = population.x, rng.permutation(population.x)[: 6 * size]
    log_integral, error = _integral(
        population.log_prob - population.proposal.log_prob(population.x), population.offered
    )
    order = rng.permutation(2 * each)[:n]
    return Draws(population.x[order], population.log_prob[order], log_integral, error, problem)


def _temper(target: Target, start: Density, size: int, rng: np.random.Generator) -> Array:
    (x, gap), power = _first_points(target, start, size, rng), 0.0
    spread, needs_mixture = x.std(axis=0), True
    for _ in range(_MOST_STAGES):
        step = _longest_step(gap, 1 - power, size if len(x) > size else _KEPT_SHARE * size)
        power = 1.0 if step == 1 - power else power + step
        weights = np.exp(step * (gap - gap.max()))
        path = target.log_prob if power == 1 else _between(start, target, power)
        chosen = x[resample(weights, size, rng)]
        if power == 1 and len(x) > size:  # these were independent draws, and many
            return chosen
        population = Population(
            replace(target, log_prob=path),
            chosen,
            rng,
            chosen if len(x) > size else x,
            None if len(x) > size else weights,
            needs_mixture,
        )
        population.settle(0.25, _MOST_SWEEPS // 2)
        x = population.x
        # Trying a mixture is most of the cost of a stage.
        needs_mixture = population.sweeps > 3 or population.has_mixture
        if power == 1:
            return x
        if (x.std(axis=0) > 1e6 * spread).any():
            break
        gap = target.log_prob(x) - start.log_prob(x)
    raise GaussPostError(
        "the density could not be sampled, because it keeps rising away from where the posteriors "
        "have their mass; check the sign of each function, that the factors use the same units, "
        "and that no prior that is divided out is narrower than its posterior"
    )


def _between(start: Density, target: Target, power: float) -> Callable[[Array], Array]:
    return lambda x: power * target.log_prob(x) + (1 - power) * start.log_prob(x)


def _first_points(
    target: Target, start: Density, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws from ``start`` where the target is not zero, and ln of the target over it at each."""
    found, gaps = np.empty((0, len(target.bounds))), np.empty(0)
    for batch in _FIRST_DRAWS * size * 2 ** np.arange(6):
        x = start.sample(int(batch), rng)
        is_allowed = np.isfinite(heights := target.log_prob(x))
        x = x[is_allowed]
        gap = heights[is_allowed] - start.log_prob(x)
        found, gaps = np.r_[found, x[np.isfinite(gap)]], np.r_[gaps, gap[np.isfinite(gap)]]
        if len(found) >= size:
            break
    if len(found) < size // 10:
        raise GaussPostError(
            "the density is zero almost everywhere that the posteriors have their mass; check "
            "that the bounds of the factors overlap there, and that no function is always -inf"
        )
    return found[: _FIRST_DRAWS * size], gaps[: _FIRST_DRAWS * size]


def _longest_step(gap: Array, most: float, kept: float) -> float:
    def keeps_enough(step: float) -> bool:
        weights = np.exp(step * (gap - gap.max()))
        return bool(weights.sum() ** 2 >= min(kept, _KEPT_SHARE * len(gap)) * (weights @ weights))

    step = most
    while not keeps_enough(step) and step > 1e-300:
        step *= 0.85
    return step


def _disagreement(target: Target, one: Array, other: Array) -> str:
    for name, a, b in zip(target.bounds, one.T, other.T, strict=True):
        grid = np.quantile(np.r_[a, b], np.linspace(0.01, 0.99, 99))
        gap = np.abs(np.searchsorted(np.sort(a), grid) - np.searchsorted(np.sort(b), grid)).max()
        # By chance, the Kolmogorov statistic passes 2.6 three times in a million.
        if gap / len(a) > max(2.6 * np.sqrt(2 / len(a)), 0.01):
            return f"two separate runs differ by {gap / len(a):.0%} of the mass along {name}"
    return ""


def _integral(at_target: Array, at_proposal: Array) -> tuple[float, float]:
    """ln of the target's integral and its error, from equally many draws of it and a proposal."""
    if not np.isfinite(at_proposal).any():
        return float(np.median(at_target)), np.inf
    log_integral, *terms = bridge(
        at_target, np.full(len(at_target), 1 / len(at_target)), at_proposal, 1
    )
    return log_integral, float(np.sqrt(sum(t.var() / t.mean() ** 2 / len(t) for t in terms)))
