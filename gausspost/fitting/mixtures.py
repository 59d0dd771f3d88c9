"""Choosing the number of components."""

import numpy as np

from .holdout import Candidate, Holdout
from .steps.prefix import FlowPrefix

_MOST_NUMBERS = 2200  # in the base; keeps a saved file well under 100 kB


def mixture_ladder(
    holdout: Holdout, start: Candidate, most: int = 32, to_beat: float = -np.inf
) -> list[Candidate]:
    """Ever larger mixtures under the maps of ``start``, for as long as held-out rows gain.

    It gives up when its gains are too small to reach the score ``to_beat``.
    """
    prefix = FlowPrefix.of(holdout.train, start.flow.maps)
    base, last, found = start.flow.base, start, []
    is_forgiving = False
    numbers = (len(prefix.y) + 1) * (len(prefix.y) + 2) // 2
    most = min(most, _MOST_NUMBERS // numbers, int(prefix.rows.effective_size / numbers))
    # Well-separated modes show in even a short or wide chain.
    most = max(most, 2)
    while len(base) < most:
        size, base = len(base), prefix.expectation.grow(base, min(most, len(base) * 7 // 4 + 1))
        found.append(trial := holdout.judge(prefix.closed(base)))
        rungs_left = np.log2(most / len(base))
        hopeless = to_beat - trial.score > 1.5 * rungs_left * (trial.score - last.score)
        if holdout.beats(trial, last, 0.5):
            last, is_forgiving = trial, True
        elif is_forgiving and not holdout.beats(last, trial):
            is_forgiving = False  # one rung's splits may just have been the wrong ones
        else:
            break
        if len(base) <= size or hopeless:
            break
    return found
