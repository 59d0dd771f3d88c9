"""Whether a chain has run long enough: split R-hat and the effective sample size."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..notes import Note, as_notes, doubts_in, sized
from ..numerics.arrays import Array
from ..trust.verdict import AT_ONE_SIGMA
from .chain import Chain, frozen, replaced
from .rows import Rows

LARGEST_R_HAT = 1.1
FEWEST_EFFECTIVE = 100
_FEWEST_TO_MEASURE = 50  # with fewer effective samples, even their number is a guess
_MOST_ROWS = 50_000


@dataclass(frozen=True)
class Convergence:
    """The findings of `convergence`. With no `problems`, the run shows no fault."""

    r_hat: dict[str, float]
    """By parameter, and for "ln P". Empty for independent samples, and for very few rows."""
    effective_sizes: dict[str, float]
    """By parameter. Long chains are thinned first, so values level off near 50,000."""
    problems: tuple[Note, ...]
    """One sentence for each test that failed."""


def convergence(chain: Chain) -> Convergence:
    """Compare the halves of every chain or walker, and count the effective samples."""
    with np.errstate(all="ignore"):
        chain = _shortened(chain)
        sizes = Rows.of(chain, most=_MOST_ROWS).effective_sizes
        r_hat = {} if chain.independent else _r_hats(chain)
    effective = dict(zip(chain.names, sizes.tolist(), strict=True))
    problems = []
    if r_hat and max(r_hat.values()) > LARGEST_R_HAT:
        worst = max(r_hat, key=r_hat.__getitem__)
        problems.append(
            Note(
                "not-converged",
                f"the chain has not converged: R-hat is {r_hat[worst]:.3g} for {worst}, and should "
                f"be below {LARGEST_R_HAT}; run it for longer, or cut a longer burn-in",
            )
        )
    scarcest = min(effective, key=effective.__getitem__)
    if round(size := effective[scarcest]) < FEWEST_EFFECTIVE:
        text = (
            f"the chain is short: it has about {size:.0f} effective samples of {scarcest}, and "
            f"should have {FEWEST_EFFECTIVE} at the least; run it for longer, or correct its fit "
            "from new likelihood calls with refine"
        )
        mass = round(AT_ONE_SIGMA / size**0.5, 5) if size >= _FEWEST_TO_MEASURE else None
        problems.append(sized(Note("short-chain", text), mass))
    return Convergence(r_hat, effective, tuple(problems))


def doubts_of(chain: Chain) -> list[Note]:
    """The doubts in a chain's notes, and any further ones that `convergence` finds."""
    held = doubts_in(as_notes(chain.notes))
    return held + [n for n in convergence(chain).problems if all(n.code != h.code for h in held)]


def _shortened(chain: Chain) -> Chain:
    """Some of the rows of a very long chain, since work on all of them would double its memory."""
    if len(chain) < 20 * _MOST_ROWS or chain.independent:
        return chain
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chain)) < 5 * _MOST_ROWS / len(chain))
    if not chain.weights[rows].any():
        return chain
    return replaced(
        chain,
        samples=frozen(chain.samples[rows]),
        weights=chain.weights[rows],
        log_post=None if chain.log_post is None else chain.log_post[rows],
        offsets=np.unique(np.searchsorted(rows, chain.offsets)),
    )


def _r_hats(chain: Chain) -> dict[str, float]:
    """R-hat of ranks and of folded ranks, so that heavy tails and unequal widths both show."""
    pieces = 2 if len(chain.offsets) > 2 else 4
    most = max(200, _MOST_ROWS // (pieces * (len(chain.offsets) - 1)))
    groups = []
    for start, stop in pairwise(chain.offsets):
        for first, last in pairwise(np.linspace(start, stop, pieces + 1).astype(int)):
            rows = np.arange(first, last)
            if len(rows) > most:  # at random, since a stride could follow one interleaved walker
                rows = np.random.default_rng(0).choice(rows, most, replace=False)
            if len(rows) >= 10 and chain.weights[rows].any():
                groups.append(rows)
    if len(groups) < 2:
        return {}
    rows = np.concatenate(groups)
    group = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups])
    weights = chain.weights[rows] / chain.weights[rows].max()
    weights /= weights.sum()
    columns = dict(zip(chain.names, chain.samples[rows].T, strict=True))
    if chain.log_post is not None:
        columns["ln P"] = chain.log_post[rows]
    r_hats = {}
    for name, values in columns.items():
        _, level = np.unique(values, return_inverse=True)
        mass = np.bincount(level, weights)
        ranks = (np.cumsum(mass) - mass / 2)[level]
        r_hats[name] = max(_r_hat(ranks, weights, group), _r_hat(abs(ranks - 0.5), weights, group))
    return r_hats


def _r_hat(values: Array, weights: Array, group: np.ndarray) -> float:
    mass = np.bincount(group, weights)
    means = np.bincount(group, weights * values) / mass
    within = weights @ (values - means[group]) ** 2
    between = mass @ (means - mass @ means) ** 2
    if within + between < 1e-20:
        return 1.0
    # The spread that the means of independent rows would have is no sign of trouble.
    chance = (np.bincount(group, weights**2) / mass).sum()
    ratio = between / max(within, 1e-20) * len(mass) / (len(mass) - 1)
    return float(np.sqrt(max(1.0, 1 + ratio - chance)))
