"""Choosing the number of components under fixed maps, by EM alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..density.flow import Flow
from ..diagnostics.pairs import pair_divergences
from ..numerics.arrays import Mask
from ..samples.rows import Rows
from . import settings
from .growth import grow, noted
from .holdout import Candidate, Holdout
from .steps.normality import misshapen
from .steps.prefix import FlowPrefix


def structured(prefix: FlowPrefix) -> Mask:
    """The coordinates that a Gaussian fails to follow, alone or in a pair."""
    few = prefix.thinned(settings.PAIR_ROWS)
    base = few.expectation.single()
    draws = base.sample(2 * settings.PAIR_ROWS, np.random.default_rng(0))
    found = misshapen(prefix)
    for pair in pair_divergences(few.rows.mapped(few.y.T, 0.0), draws.T):
        found[list(pair)] = True
    return found


def missed_in_pairs(flow: Flow, rows: Rows) -> float:
    """Roughly how many nats a flow loses in the pair of parameters that it fits worst."""
    draws = flow.inverse(flow.base.sample(settings.PAIR_ROWS, np.random.default_rng(0)))
    return max(pair_divergences(rows.thinned(settings.PAIR_ROWS), draws.T).values(), default=0.0)


def plain_mixture(
    holdout: Holdout, start: Candidate, varying: Mask | None = None, to_beat: float = -np.inf
) -> Candidate:
    """The best of ever larger mixtures under the maps of ``start``.

    The components differ only in the ``varying`` coordinates. It gives up when its gains are too
    small to reach the score ``to_beat``.
    """
    varying = np.ones(holdout.train.x.shape[1], dtype=bool) if varying is None else varying
    most = holdout.most_components(varying=int(varying.sum()))
    rungs, scores = _rungs(holdout, start, varying, most), []

    def larger(last: Candidate) -> Candidate | None:
        scores.append(last.score)
        if len(scores) > 1:
            # After the first few rungs, each gains about half as much as the last.
            rungs_left = np.log2(most / len(last.flow.base)) if len(scores) < 4 else 0.5
            hope = settings.HOPE * rungs_left * (last.score - scores[-2])
            if last.score + hope < to_beat or holdout.is_right(last):
                return None
        return (trial := next(rungs, None)) and noted("mixture", trial)

    return grow(holdout, start, larger)


def _rungs(holdout: Holdout, start: Candidate, varying: Mask, most: int) -> Iterator[Candidate]:
    """Mixtures of rising size, up to ``most`` components, each split from the one before."""
    prefix = FlowPrefix.of(holdout.train, start.flow.maps)
    whole, size = prefix.expectation, 0
    within = whole.within(varying)
    base = start.flow.base if varying.all() else within.single()
    if len(base) > 1:  # its components may have been alike in some coordinates
        base = within.improve(base, settings.EM_ITERATIONS)
        yield holdout.judge(prefix.closed(base))
    while size < len(base) < most:
        size = len(base)
        base = within.grow(base, min(most, int(size * settings.LADDER_GROWTH) + 1))
        full = whole.extended(base, varying)
        shared = len(full.params) - len(base.params)
        yield replace(holdout.judge(prefix.closed(full)), tied=shared - shared // len(full))
