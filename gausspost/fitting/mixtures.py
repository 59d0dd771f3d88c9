"""Choosing the number of components under fixed maps, by EM alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..density.flow import Flow
from ..diagnostics.pairs import pair_divergences
from ..numerics.arrays import Mask
from ..samples.rows import Rows
from . import settings
from .holdout import Candidate, Holdout
from .steps.normality import misshapen
from .steps.prefix import FlowPrefix


def most_components(rows: Rows, has_log_post: bool = False, varying: int | None = None) -> int:
    """As many as the file can hold and the samples can fix, in the coordinates that vary."""
    d = rows.x.shape[1]
    stored, free = ((k + 1) * (k + 2) // 2 for k in (d, varying or d))
    size = len(rows) / settings.ROWS_PER_NUMBER if has_log_post else rows.effective_size
    # Well-separated modes show in even a short or wide chain.
    most = min(settings.MOST_COMPONENTS, settings.MOST_NUMBERS // stored, int(size / free))
    return most if has_log_post else max(most, 2)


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


def mixture_ladder(
    holdout: Holdout,
    start: Candidate,
    varying: Mask | None = None,
    to_beat: float = -np.inf,
    rungs: Iterable[Candidate] | None = None,
) -> list[Candidate]:
    """Ever larger mixtures under the maps of ``start``, for as long as held-out rows gain.

    The components differ only in the ``varying`` coordinates. It gives up when its gains are too
    small to reach the score ``to_beat``. ``rungs`` may be its result for a lower score.
    """
    varying = np.ones(holdout.train.x.shape[1], dtype=bool) if varying is None else varying
    most = most_components(holdout.train, varying=int(varying.sum()))
    last, found, is_forgiving = start, [], not varying.all()
    for trial in _rungs(holdout, start, varying, most) if rungs is None else rungs:
        found.append(trial)
        # After the first few rungs, each gains about half as much as the last.
        rungs_left = np.log2(most / len(trial.flow.base)) if len(found) < 3 else 0.5
        hopeless = to_beat - trial.score > settings.HOPE * rungs_left * (trial.score - last.score)
        if holdout.beats(trial, last, settings.RUNG_ERRORS):
            last, is_forgiving = trial, True
        elif is_forgiving and not holdout.beats(last, trial):
            is_forgiving = False  # one rung's splits may just have been the wrong ones
        else:
            break
        if hopeless or holdout.is_right(trial):
            break
    return found


def _rungs(holdout: Holdout, start: Candidate, varying: Mask, most: int) -> Iterator[Candidate]:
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
        yield holdout.judge(prefix.closed(whole.extended(base, varying)))
