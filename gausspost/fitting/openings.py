"""The flows that a search starts from: each kind of departure from a Gaussian, fitted roughly."""

from collections.abc import Callable, Iterator

import numpy as np

from ..density.maps import ArcsinhBoxCox, Autoregressive, Spline
from ..samples.edges import thinning
from . import settings
from .growth import at_best, noted
from .holdout import Candidate, Holdout, best_of
from .steps.autoregressive import add_autoregressive, with_correlations
from .steps.curves import family_where, rough_curves
from .steps.normality import curve_scores, misshapen, skewed
from .steps.prefix import FlowPrefix, opened
from .steps.rotation import add_ridge_axes
from .workers import ahead

Later = Callable[[], list[Candidate]]


def over_gaussian(holdout: Holdout, prefix: FlowPrefix) -> Candidate:
    rough = holdout.judge(with_correlations(prefix).closed())
    # A rough fit takes the missing side of a cut for a part of the shape.
    return at_best(holdout, rough) if rough.log_mass < -settings.SPILT_PAST_CUTS else rough


def straightened(
    holdout: Holdout, prefix: FlowPrefix | None, order: tuple[int, ...] = ()
) -> list[Candidate]:
    """A candidate with an autoregressive map added; none if no degeneracy is curved."""
    if prefix is None:
        return []
    prefix, gain = add_autoregressive(prefix, order)
    return [over_gaussian(holdout, prefix)] if gain > 0 else []


def turned(holdout: Holdout, prefix: FlowPrefix) -> list[Candidate]:
    """A candidate that rotates first, for curved ridges that do not lie along the parameters."""
    return straightened(holdout, add_ridge_axes(prefix))


def curved(
    holdout: Holdout, prefix: FlowPrefix, plain: Candidate, bend: Later
) -> Iterator[Candidate]:
    """Candidates with one-parameter curves, with an autoregressive map, and with both."""
    if not (needy := misshapen(prefix) | skewed(prefix, curve_scores(prefix))).any():
        yield from bend()
        return
    # Where many coordinates need a curve, the others' need is likely hidden, not absent.
    powered = rough_curves(prefix, family_where(needy | (needy.mean() > 0.5), ArcsinhBoxCox))
    yield (smooth := over_gaussian(holdout, powered))
    yield from (bent := bend())
    awkward = misshapen(powered)
    order: tuple[int, ...] = ()
    if bent and bent[0].score > smooth.score:
        # Curves seldom change which coordinate bends which, and among many that is slow to find.
        if len(needy) > settings.REORDERED:
            order = next(m.order for m in bent[0].flow.maps if isinstance(m, Autoregressive))
        # A banana's marginal is skewed too, and a curve on it would only hide its shape.
        after = FlowPrefix.of(holdout.train, bent[0].flow.maps)
        left = needy & (misshapen(after) | prefix.truncated)
        if 0 < left.sum() < needy.sum():
            partly = rough_curves(prefix, family_where(left, ArcsinhBoxCox))
            yield from (more := straightened(holdout, partly, order))
            after = FlowPrefix.of(holdout.train, best_of(bent + more).flow.maps)
        awkward &= misshapen(after, settings.SPLINE_NEED)
    found = [smooth]
    if awkward.any():
        splined = rough_curves(powered, family_where(awkward, Spline))
        yield (flexible := over_gaussian(holdout, splined))
        found.append(flexible)
        if flexible.score - smooth.score > settings.SPLINE_SHARE * (smooth.score - plain.score):
            powered = splined
    if any(holdout.beats(each, plain) for each in found):
        yield from straightened(holdout, powered, order)


def _in_turn(holdout: Holdout, prefix: FlowPrefix, plain: Candidate) -> Iterator[Candidate]:
    yield plain
    bend = ahead(straightened, holdout, prefix)
    turn = ahead(turned, holdout, prefix) if len(prefix.y) <= settings.RIDGE_DIMENSIONS else list
    yield from curved(holdout, prefix, plain, bend)
    yield from turn()


def with_open_bounds(holdout: Holdout, start: FlowPrefix) -> FlowPrefix:
    """With the active bounds sent to infinity."""
    return FlowPrefix.of(holdout.train, opened(start, logs=True).maps)


def best_opening(holdout: Holdout, start: FlowPrefix, plain: Candidate) -> Candidate:
    prefix = FlowPrefix.of(holdout.train, start.maps)
    found = []
    for each in _in_turn(holdout, prefix, plain):
        found.append(noted("opening", each))
        if holdout.is_right(each) and each is best_of(found):
            return each
    best = holdout.simplest_good(found)
    if not prefix.truncated.any():
        return best
    # Opening a bound spoils a finite density on it, so that must win by a wide margin.
    margin = 0.0 if _vanishes_on_bounds(start) else settings.OPENING_MARGIN
    if best is plain and (margin or len(prefix.y) > 2):
        return best
    unbounded = with_open_bounds(holdout, start)
    bare = over_gaussian(holdout, unbounded)
    found = [bare, *curved(holdout, unbounded, bare, ahead(straightened, holdout, unbounded))]
    trial = noted("opened", holdout.simplest_good(found))
    if trial.score > best.score + margin:
        trial, best = at_best(holdout, trial), at_best(holdout, best)
    wins = wins_widely(holdout, trial, best) if margin else holdout.beats(trial, best)
    return trial if wins else best


def _vanishes_on_bounds(start: FlowPrefix) -> bool:
    """Whether the samples clearly thin out toward every active bound."""
    return all(
        thinning(start.rows, values, bound) > settings.CLEAR_ERRORS
        for values, bounds in zip(start.y, start.truncation, strict=True)
        for bound in bounds[np.isfinite(bounds)]
    )


def wins_widely(holdout: Holdout, one: Candidate, other: Candidate) -> bool:
    return one.score > other.score + settings.OPENING_MARGIN and holdout.beats(one, other, 2)
