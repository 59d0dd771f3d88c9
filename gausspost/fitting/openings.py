"""The flows that a search starts from: each kind of departure from a Gaussian, fitted roughly."""

import numpy as np

from ..density.maps import ArcsinhBoxCox, Spline
from ..parameters import box_of
from ..samples.edges import reached, thinning
from ..samples.rows import Rows
from . import settings
from .growth import at_best, noted
from .holdout import Candidate, Holdout, best_of
from .steps.autoregressive import add_autoregressive, with_correlations
from .steps.curves import family_where, rough_curves
from .steps.normality import misshapen, skewed
from .steps.prefix import FlowPrefix, preprocessed
from .steps.rotation import add_ridge_axes


def over_gaussian(holdout: Holdout, prefix: FlowPrefix) -> Candidate:
    return holdout.judge(with_correlations(prefix).closed())


def straightened(holdout: Holdout, prefix: FlowPrefix | None) -> list[Candidate]:
    """With an autoregressive map, if anything is curved."""
    if prefix is None:
        return []
    prefix, gain = add_autoregressive(prefix)
    return [over_gaussian(holdout, prefix)] if gain > 0 else []


def turned(holdout: Holdout, prefix: FlowPrefix) -> list[Candidate]:
    """For ridges and skews that do not lie along the parameters."""
    return straightened(holdout, add_ridge_axes(prefix))


def curved(holdout: Holdout, prefix: FlowPrefix, plain: Candidate) -> list[Candidate]:
    """The paper's one pass; then splines, and an autoregressive map, if that helped."""
    if not (needy := misshapen(prefix) | skewed(prefix)).any():
        return []
    # Where many coordinates need a curve, the others' need is likely hidden, not absent.
    prefix = rough_curves(prefix, family_where(needy | (needy.mean() > 0.5), ArcsinhBoxCox))
    found = [over_gaussian(holdout, prefix)]
    if np.any(awkward := misshapen(prefix)):
        splined = rough_curves(prefix, family_where(awkward, Spline))
        found.append(over_gaussian(holdout, splined))
        # A banana's marginals are awkward too, and it is better straightened as it is.
        if found[1].score - found[0].score > settings.SPLINE_SHARE * (found[0].score - plain.score):
            prefix = splined
    if any(holdout.beats(each, plain) for each in found):
        found += straightened(holdout, prefix)
    return found


def with_open_bounds(holdout: Holdout, rows: Rows) -> FlowPrefix:
    """With the active bounds sent to infinity."""
    return FlowPrefix.of(holdout.train, preprocessed(rows, None, logs=True).maps)


def best_opening(holdout: Holdout, start: FlowPrefix, plain: Candidate) -> Candidate:
    prefix = FlowPrefix.of(holdout.train, start.maps)
    found = [
        *curved(holdout, prefix, plain),
        *turned(holdout, prefix),
        *straightened(holdout, prefix),
    ]
    best = holdout.simplest_good([plain, *(noted("opening", each) for each in found)])
    if not prefix.truncated.any():
        return best
    # Opening a bound spoils a finite density on it, so that must win by a wide margin.
    margin = 0.0 if _vanishes_on_bounds(start.rows) else settings.OPENING_MARGIN
    if best is plain and margin:
        return best
    opened = with_open_bounds(holdout, start.rows)
    bare = over_gaussian(holdout, opened)
    found = [bare, *straightened(holdout, opened)]
    if best_of(found).score > best.score - settings.OPENING_MARGIN or bare.score > plain.score:
        found += curved(holdout, opened, bare)
    trial = noted("opened", holdout.simplest_good(found))
    if trial.score > best.score + margin:
        trial, best = at_best(holdout, trial), at_best(holdout, best)
    wins = wins_widely(holdout, trial, best) if margin else holdout.beats(trial, best)
    return trial if wins else best


def _vanishes_on_bounds(rows: Rows) -> bool:
    """Whether the samples clearly thin out toward every bound that they reach."""
    return all(
        thinning(rows, values, bound) > settings.CLEAR_ERRORS
        for values, bounds in zip(rows.x.T, box_of(rows.chain.bounds), strict=True)
        if np.isfinite(bounds).any()
        for bound in bounds[reached(rows, values, bounds)]
    )


def wins_widely(holdout: Holdout, one: Candidate, other: Candidate) -> bool:
    return one.score > other.score + settings.OPENING_MARGIN and holdout.beats(one, other, 2)
