"""The lines of attack that `auto` tries. Each is picklable, for any executor to run."""

import numpy as np

from ..density.flow import Flow
from ..density.maps import ArcsinhBoxCox, Autoregressive, Spline
from .holdout import Candidate, Holdout, best_of
from .refine import refine
from .steps.autoregressive import add_autoregressive, has_late_bound, with_correlations
from .steps.curves import family_where, rough_curves
from .steps.normality import misshapen, skewed
from .steps.prefix import FlowPrefix
from .steps.rotation import add_ridge_axes
from .steps.term_selection import with_more_terms

_SHARPNESSES = (4.0, 40.0)
_MATCH = 0.05  # variance of ln P - ln q; each sampled parameter left out would add about 0.5


def needs_curves(prefix: FlowPrefix) -> np.ndarray:
    return misshapen(prefix) | skewed(prefix)


def over_gaussian(holdout: Holdout, prefix: FlowPrefix) -> Candidate:
    return holdout.judge(with_correlations(prefix).closed())


def autoregressive_first(holdout: Holdout, prefix: FlowPrefix) -> list[Candidate]:
    straightened, gain = add_autoregressive(prefix)
    return [over_gaussian(holdout, straightened)] if gain > 0 else []


def turn_first(holdout: Holdout, prefix: FlowPrefix) -> list[Candidate]:
    """For ridges and skews that do not lie along the parameters."""
    turned = add_ridge_axes(prefix)
    return [] if turned is None else autoregressive_first(holdout, turned)


def curves_first(
    holdout: Holdout, prefix: FlowPrefix, plain: Candidate, needy: np.ndarray
) -> list[Candidate]:
    """The paper's one pass; then, if that helped, splines and an autoregressive map."""
    # Where many coordinates need a curve, the others' need is likely hidden, not absent.
    prefix = rough_curves(prefix, family_where(needy | (needy.mean() > 0.5), ArcsinhBoxCox))
    found = [over_gaussian(holdout, prefix)]
    if (awkward := misshapen(prefix)).any():
        splined = rough_curves(prefix, family_where(awkward, Spline))
        found.append(over_gaussian(holdout, splined))
        # A banana's marginals are awkward too, and an autoregressive map does better without them
        # flattened.
        if found[1].score - found[0].score > 0.25 * (found[0].score - plain.score):
            prefix = splined
    if any(holdout.beats(each, plain) for each in found):
        found += autoregressive_first(holdout, prefix)
    return found


def truncated_first(holdout: Holdout, start: Candidate) -> list[Candidate]:
    """The same maps, polished, in another order; if a bound came dangerously late in it."""
    *maps, ar_map = start.flow.maps
    # In a shorter chain such a pile is smaller than the noise.
    if (
        not isinstance(ar_map, Autoregressive)
        or not ar_map.truncated
        or holdout.train.effective_size < 1000
    ):
        return []
    prefix = FlowPrefix.of(holdout.train, tuple(maps))
    if not has_late_bound(ar_map, prefix):
        return []
    return polish(
        holdout, over_gaussian(holdout, add_autoregressive(prefix, truncated_first=True)[0])
    )


def unboxed(holdout: Holdout, prefix: FlowPrefix, least: float) -> Candidate:
    """The paper's recipe on an unboxed prefix; with splines too, if it scores ``least`` without."""
    prefix = rough_curves(prefix, family_where(needs_curves(prefix), ArcsinhBoxCox))
    found = [over_gaussian(holdout, prefix)]
    if found[0].score > least and (awkward := misshapen(prefix)).any():
        found.append(over_gaussian(holdout, rough_curves(prefix, family_where(awkward, Spline))))
    return best_of(found)


def polish(holdout: Holdout, start: Candidate) -> list[Candidate]:
    """Refine the flow jointly, and give curves to the coordinates that still need them."""
    found = [refined(holdout, start)]
    prefix = FlowPrefix.of(holdout.train, found[0].flow.maps)
    for family in (ArcsinhBoxCox, Spline) if prefix.is_whitened else ():
        awkward = misshapen(prefix) if family is Spline else needs_curves(prefix)
        if not awkward.any():
            break
        curved = rough_curves(prefix, family_where(awkward, family))
        if holdout.beats(trial := over_gaussian(holdout, curved), found[-1]):
            prefix = curved
            found.append(trial)
    return found if len(found) == 1 else [*found, refined(holdout, found[-1])]


def refined(holdout: Holdout, start: Candidate) -> Candidate:
    return holdout.judge(refine(start.flow, holdout.train).flow)


def sharpen(holdout: Holdout, start: Candidate, add_terms: bool) -> list[Candidate]:
    """``start`` as the chain's ln P improves it; with ``enrich``, also with more terms."""
    found = [_leaning(holdout, start, start.flow)]
    richer = with_more_terms(found[0].flow, holdout.train) if add_terms else None
    if richer is not None and (trial := _leaning(holdout, start, richer)) is not start:
        found.append(trial)
    return found


def _leaning(holdout: Holdout, start: Candidate, flow: Flow) -> Candidate:
    """Lean on ln P ever harder, for as long as held-out rows gain over ``start``."""
    current = start
    for log_post_weight in _SHARPNESSES:
        flow = refine(flow, holdout.train, log_post_weight=log_post_weight, rounds=(6, 14)).flow
        trial = holdout.judge(flow, log_post_weight)
        gains = holdout.beats(trial, start) and trial.score > current.score
        # Once q is as close to ln P as sampling noise, held-out rows cannot show a further gain.
        noise = len(flow.params) / holdout.train.effective_size
        matches = holdout.mismatch(trial) < min(_MATCH, 1.5 * noise) and not holdout.beats(
            current, trial
        )
        if not (gains or matches):
            break
        current = trial
    return current
