"""The lines of attack that `auto` tries. Each is picklable, for any executor to run."""

import numpy as np

from ..maps import ArcsinhBoxCox, Bend, Spline
from ..stack import Stack
from .bends import add_bend, has_late_wall, with_correlations
from .curves import family_where, sketch_curves
from .draft import Draft
from .enrichment import enriched
from .holdout import Candidate, Holdout, best_of
from .refine import refine
from .rotation import add_bend_axes
from .shapes import misshapen, skewed

_SHARPNESSES = (4.0, 40.0)
_MATCH = 0.05  # variance of ln P - ln q; each sampled parameter left out would add about 0.5


def needs_curves(draft: Draft) -> np.ndarray:
    return misshapen(draft) | skewed(draft)


def over_gaussian(holdout: Holdout, draft: Draft) -> Candidate:
    return holdout.judge(with_correlations(draft).closed())


def bend_first(holdout: Holdout, draft: Draft) -> list[Candidate]:
    bent, gain = add_bend(draft)
    return [over_gaussian(holdout, bent)] if gain > 0 else []


def turn_first(holdout: Holdout, draft: Draft) -> list[Candidate]:
    """For ridges and skews that do not lie along the parameters."""
    turned = add_bend_axes(draft)
    return [] if turned is None else bend_first(holdout, turned)


def curves_first(
    holdout: Holdout, draft: Draft, plain: Candidate, needy: np.ndarray
) -> list[Candidate]:
    """The paper's one pass; then, if that helped, splines and a bend."""
    # Where many coordinates need a curve, the others' need is likely hidden, not absent.
    draft = sketch_curves(draft, family_where(needy | (needy.mean() > 0.5), ArcsinhBoxCox))
    found = [over_gaussian(holdout, draft)]
    if (awkward := misshapen(draft)).any():
        splined = sketch_curves(draft, family_where(awkward, Spline))
        found.append(over_gaussian(holdout, splined))
        # A banana's marginals are awkward too, and a bend does better without them flattened.
        if found[1].score - found[0].score > 0.25 * (found[0].score - plain.score):
            draft = splined
    if any(holdout.beats(each, plain) for each in found):
        found += bend_first(holdout, draft)
    return found


def walls_first(holdout: Holdout, start: Candidate) -> list[Candidate]:
    """The same maps, polished, with their bend reordered; if a wall came dangerously late in it."""
    *maps, bend = start.stack.maps
    # In a shorter chain such a pile is smaller than the noise.
    if not isinstance(bend, Bend) or not bend.walled or holdout.train.effective_size < 1000:
        return []
    draft = Draft.of(holdout.train, tuple(maps))
    if not has_late_wall(bend, draft):
        return []
    return polish(holdout, over_gaussian(holdout, add_bend(draft, walls_first=True)[0]))


def unboxed(holdout: Holdout, draft: Draft, least: float) -> Candidate:
    """The paper's recipe on an unboxed draft; with splines too, if it scores ``least`` without."""
    draft = sketch_curves(draft, family_where(needs_curves(draft), ArcsinhBoxCox))
    found = [over_gaussian(holdout, draft)]
    if found[0].score > least and (awkward := misshapen(draft)).any():
        found.append(over_gaussian(holdout, sketch_curves(draft, family_where(awkward, Spline))))
    return best_of(found)


def polish(holdout: Holdout, start: Candidate) -> list[Candidate]:
    """Refine the stack jointly, and give curves to the coordinates that still need them."""
    found = [refined(holdout, start)]
    draft = Draft.of(holdout.train, found[0].stack.maps)
    for family in (ArcsinhBoxCox, Spline) if draft.is_whitened else ():
        awkward = misshapen(draft) if family is Spline else needs_curves(draft)
        if not awkward.any():
            break
        curved = sketch_curves(draft, family_where(awkward, family))
        if holdout.beats(trial := over_gaussian(holdout, curved), found[-1]):
            draft = curved
            found.append(trial)
    return found if len(found) == 1 else [*found, refined(holdout, found[-1])]


def refined(holdout: Holdout, start: Candidate) -> Candidate:
    return holdout.judge(refine(start.stack, holdout.train).stack)


def sharpen(holdout: Holdout, start: Candidate, enrich: bool) -> list[Candidate]:
    """``start`` as the chain's ln P improves it; with ``enrich``, also with more terms."""
    found = [_leaning(holdout, start, start.stack)]
    richer = enriched(found[0].stack, holdout.train) if enrich else None
    if richer is not None and (trial := _leaning(holdout, start, richer)) is not start:
        found.append(trial)
    return found


def _leaning(holdout: Holdout, start: Candidate, stack: Stack) -> Candidate:
    """Lean on ln P ever harder, for as long as held-out rows gain over ``start``."""
    current = start
    for sharpness in _SHARPNESSES:
        stack = refine(stack, holdout.train, sharpness=sharpness, rounds=(6, 14)).stack
        trial = holdout.judge(stack, sharpness)
        gains = holdout.beats(trial, start) and trial.score > current.score
        # Once q is as close to ln P as sampling noise, held-out rows cannot show a further gain.
        noise = len(stack.params) / holdout.train.effective_size
        matches = holdout.mismatch(trial) < min(_MATCH, 1.5 * noise) and not holdout.beats(
            current, trial
        )
        if not (gains or matches):
            break
        current = trial
    return current
