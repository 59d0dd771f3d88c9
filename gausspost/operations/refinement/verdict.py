"""Whether the weighted calls can be trusted, and whether the fit matches them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from ...density.flow_density import FlowDensity
from ...errors import option
from ...notes import Note, grave
from ...numerics.arrays import Array
from ...samplers.importance import HARMLESS, Weighted
from ...samplers.journal import Journal
from ...samplers.proposals import Region
from ...trust.verdict import LARGEST_BIAS
from .moments import Gaps

_ENOUGH = 0.5  # of the effective size that was asked for
_MOST_FAILED = 0.005  # of the mass; it then moves a mean by a hundredth of σ or so
_MOST_UNCOVERED = 0.01


def more_calls() -> str:
    return f"raise {option('max_calls')}; with a checkpoint, the run goes on where it stopped"


def sampling_doubts(found: Weighted, wanted: int, calls: int) -> list[Note]:
    size, doubts = found.effective_size, []
    if size < max(_ENOUGH * wanted, 100) or not found.has_arrived:
        text = f"the {calls:,} calls are worth only {size:.0f} of the {wanted:,} samples asked for"
        doubts.append(Note("imprecise", f"{text}; {more_calls()}"))
    elif found.has_heavy_tail:
        text = (
            f"a few calls have much of the weight (Pareto's k is {found.pareto_k:.2f}, above "
            f"{found.k_limit:.2f}), so the target has mass where few draws have been"
        )
        doubts.append(Note("poor-overlap", f"{text}; {more_calls()}"))
    return doubts


def describe_failures(journal: Journal, points: Array, region: Region) -> str:
    """Up to three kinds of fault, each with the first point at which it happened."""
    kinds: dict[str, str] = {}
    for point in points.tolist():
        fault = journal.outcomes[tuple(point)].fault
        where = ", ".join(f"{n} = {v!r}" for n, v in zip(region.bounds, point, strict=True))
        kinds.setdefault(fault.partition(":")[0][:20], f"at {where}, the function {fault}")
    return "; ".join(list(kinds.values())[:3])


def failure_notes(found: Weighted, journal: Journal, region: Region) -> tuple[list[Note], float]:
    """Also the share of the mass that the failed calls may stand for."""
    failed = np.array([x for x, outcome in journal.outcomes.items() if outcome.fault])
    if not len(failed):
        return [], 0.0
    share = _failed_share(found)
    text = (
        f"{len(failed):,} of the {len(journal):,} calls failed, and were given no weight; they may "
        f"stand for {share:.1%} of the mass. For example, "
        f"{describe_failures(journal, failed, region)}. "
        "Mend the function, or make it return -inf where the prior is zero"
    )
    note = Note("failed-calls", text)
    return [grave(note) if share > _MOST_FAILED else note], share


def _failed_share(found: Weighted) -> float:
    """Each has the ln P of the nearest call that worked, less what a Gaussian loses in between."""
    x = (found.x - found.weights @ found.x) / found.x.std(axis=0)
    covariance = (x.T * found.weights) @ x + 1e-9 * np.eye(x.shape[1])
    z = np.linalg.solve(np.linalg.cholesky(covariance), x.T).T
    alive, depths = np.flatnonzero(np.isfinite(found.log_post)), (z**2).sum(axis=1) / 2
    nearest = alive[KDTree(z[alive]).query(z[found.failed])[1]]
    guess = found.log_post.copy()
    guess[found.failed] = guess[nearest] - (depths[found.failed] - depths[nearest]).clip(0)
    return float(softmax(guess - found.log_density)[found.failed].sum())


def uncovered_share(post: FlowDensity, found: Weighted, weight: float) -> float:
    """The share of a fit's mass where one draw would have had more than this of all the weight.

    The fit follows ln P, so it shows where the target goes on beyond the draws.
    """
    x = post.sample(4000, 0)
    x = x[np.isfinite(x).all(axis=1)]
    return float(np.mean(post.array_log_prob(x) - found.log_density_at(x) > np.log(weight)))


def needs_more_draws(post: FlowDensity, found: Weighted) -> bool:
    """Stricter than the verdict, since it costs only a round."""
    return uncovered_share(post, found, HARMLESS / found.effective_size) > _MOST_UNCOVERED / 2


def coverage_doubts(post: FlowDensity, found: Weighted) -> list[Note]:
    share = uncovered_share(post, found, 0.05)
    text = f"ln P implies that {share:.0%} of the mass lies where almost no draws have been"
    return [Note("poor-overlap", f"{text}; {more_calls()}")] * bool(share > _MOST_UNCOVERED)


def misfit_doubts(names: Sequence[str], found: Gaps) -> list[Note]:
    excess = (abs(found.gaps) - 2 * found.noise).reshape(2, -1)
    return [
        Note(
            "marginal-misfit",
            f"the fit misses the {('mean', 'width')[k]} of {names[i]} in the weighted calls by "
            f"{abs(found.gaps.reshape(2, -1)[k, i]):.2f}σ; use those calls as a chain, declare any "
            f"limit of the prior in {option('cuts')}, or raise {option('effective_size')}",
            [names[i]],
        )
        for k, i in np.argwhere(excess > LARGEST_BIAS)
    ]
