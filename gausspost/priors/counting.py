"""Counting the prior once.

A run gives P = L π / Z, with π normalised within that run's ranges and cuts. A product of runs is
one prior times every P / π. That prior is made of the runs' own parts, so most of them cancel.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import option
from ..notes import Note, grave, info
from ..numerics.arrays import Array
from ..parameters.derived import Derived
from ..parameters.ranges import rescaling
from .integrals import Implied, log_norm
from .measure import Measure, Part, Slope, linked
from .prior import Prior
from .terms import Function


class RunsPrior(NamedTuple):
    title: str
    prior: Measure
    """In the run's own parameters, some of which the product may compute or fix."""


@dataclass
class Ledger:
    """The priors to multiply and divide by, to turn a product of posteriors into the joint."""

    prior: Measure = field(default_factory=lambda: Measure({}))
    """The joint's."""
    times: list[Any] = field(default_factory=list)
    over: list[Any] = field(default_factory=list)
    log_constant: float = 0.0
    unknown: list[str] = field(default_factory=list)
    """Why that constant is incomplete."""
    notes: list[Note] = field(default_factory=list)
    doubts: list[Note] = field(default_factory=list)


class _Offer(NamedTuple):
    """Parts of one run's prior that go together, as they would stand in the joint's."""

    title: str
    parts: list[Part]
    scope: set[str]
    """The parameters whose prior they would be."""

    def __str__(self) -> str:
        parts = (part for part in self.parts if not isinstance(part.density, Slope))
        return " × ".join(map(str, parts))


def count_once(
    runs: Sequence[RunsPrior],
    frame: Measure,
    probes: Mapping[str, Array],
    chosen: Sequence[Part],
    stand_ins: Mapping[str, Prior] | None,
) -> Ledger:
    """The ledger of a product.

    ``frame`` has the joint's ranges, cuts and derived parameters, and the priors of its new
    parameters. ``probes`` are a few typical values of each, at which priors are compared.
    ``chosen`` are parts that the user gave for all the runs, which the joint keeps. ``stand_ins``
    are likelihoods that normalise an improper prior; with None, no constant is worked out.
    """
    ledger, numbers = Ledger(), frame.derived.fixing({})[1]
    own = [[part.substituted(numbers) for part in run.prior.parts] for run in runs]
    offers = [
        offer
        for run, parts in zip(runs, own, strict=True)
        for offer in _offers(run, parts, frame, probes)
    ]
    kept = [_Offer("all the runs", [part], set(part.names)) for part in chosen]
    # What cannot be divided out must be kept. After that, the wider and the earlier come first.
    offers.sort(key=lambda each: (not any(p.unknown for p in each.parts), -len(each.scope)))
    for offer in offers:
        rivals = [each for each in kept if each.title != offer.title and each.scope & offer.scope]
        if parts := _to_keep(offer, rivals, ledger, lambda p: frame.log_parts(probes, p)):
            kept.append(offer._replace(parts=parts))
    parts = [*(part for offer in kept for part in offer.parts), *frame.parts]
    parts += _shadows(own, frame)
    stated = {name for run in runs for name in run.prior.ranges.keys() - run.prior.assumed}
    assumed = frame.assumed - stated - {name for offer in kept for name in offer.scope}
    ledger.prior = replace(frame, parts=tuple(parts), assumed=assumed).tidied()

    ledger.times = [part for part in parts if not part.unknown]
    for run, given in zip(runs, own, strict=True):
        for part in (part for part in given if not part.unknown):
            if part in ledger.times:
                ledger.times.remove(part)
            else:
                ledger.over.append(part)
                ledger.notes += [info(f"divided the prior {part} out of {run.title}")]
    if stand_ins is not None:
        _normalise(ledger, runs, stand_ins)
    ledger.doubts += _unknown_doubts(runs, frame.derived)
    ledger.notes += _assumed_flat(runs)
    return ledger


def _is_shadow(part: Part) -> bool:
    """Whether a part is a shadow: the trace of a cut or joint prior, left by a marginal.

    An example is the ramp that m2 < m1 gives the prior of m1 once m2 is integrated out.
    """
    is_implied = isinstance(part.density, Implied) and not part.density.changes_variables
    return is_implied or (part.unknown is not None and part.unknown.kind == "cut")


def _shadows(own: Sequence[list[Part]], frame: Measure) -> list[Part]:
    """Count each shadow once. Drop it if the joint has the cut that it came from."""
    found: list[Part] = []
    for part in (part for parts in own for part in parts if part.names and _is_shadow(part)):
        behind = set()
        if isinstance(part.density, Implied):
            behind = {n.lstrip("_") for n in part.density.inner.ranges} - set(part.density.names)
        if part not in found and not behind & set(frame.ranges):
            found.append(part)
    return found


def _offers(
    run: RunsPrior, parts: list[Part], frame: Measure, probes: Mapping[str, Array]
) -> list[_Offer]:
    singles = []
    for part in (part for part in parts if part.names and not _is_shadow(part)):
        moved = [name for name in part.names if name in run.prior.ranges and name in frame.derived]
        if not moved:
            singles.append(_Offer(run.title, [part], frame.roots_of(part)))
        elif not isinstance(part.density, Implied):  # else the joint has the prior that implied it
            singles.append(_in_joint_coordinates(run, part, moved, frame, probes))
    offers = []
    for scope in linked(each.scope for each in singles):
        group = [part for each in singles if each.scope <= scope for part in each.parts]
        has_slope = any(isinstance(part.density, Slope) for part in group)
        if not (has_slope and _is_constant(frame.log_parts(probes, group), 1e-6)):
            offers.append(_Offer(run.title, group, scope))
    return offers


def _in_joint_coordinates(
    run: RunsPrior, part: Part, moved: list[str], frame: Measure, probes: Mapping[str, Array]
) -> _Offer:
    """A prior on a name that the joint computes takes the Jacobian, if it replaces one there.

    On a function of several others it is no change of variables, and simply multiplies theirs.
    """
    parts, scope = [part], frame.derived.roots_of(set(part.names) - set(moved))
    for name in moved:
        formula = frame.derived.formula_of(name)
        free = sorted(frame.derived.roots_of([name]) - set(run.prior.ranges))
        if formula is None or len(free) != 1 or part.unknown:
            scope |= set(free) if len(free) == 1 else {name}
            continue
        scope.add(root := free[0])
        scaling, shape = rescaling(formula), part.shape
        if scaling and scaling[2] > 0 and shape and shape.custom is None:
            loc, scale = shape.args.get("loc", 0.0) - scaling[1], shape.args.get("scale", 1.0)
            args = {**shape.args, "loc": loc / scaling[2], "scale": scale / scaling[2]}
            period = part.density.period and part.density.period / scaling[2]
            parts = [Part.shaped(root, Prior(shape.dist, args), period)]
        else:
            names = (root, *(other for other in formula.names if other != root))
            parts.append(Part.on(Slope(formula, names, 1e-4 * float(probes[root].std())), names))
    return _Offer(run.title, parts, scope)


def _is_constant(values: Any, tolerance: float) -> bool:
    values = np.atleast_1d(values)
    values = values[~np.isnan(values)]  # where both priors vanish
    return bool(len(values) and np.isfinite(values).all() and np.ptp(values) < tolerance)


def _to_keep(
    offer: _Offer, rivals: list[_Offer], ledger: Ledger, log_of: Callable[[list[Part]], Any]
) -> list[Part]:
    """The parts that add to the priors already kept. Any that conflict with them are left out."""

    def is_same(ones: list[Part], others: list[Part]) -> bool:
        is_rough = any(isinstance(part.density, Implied) for part in (*ones, *others))
        with np.errstate(invalid="ignore"):
            return _is_constant(log_of(ones) - log_of(others), 0.02 if is_rough else 1e-4)

    held = [part for rival in rivals for part in rival.parts]
    unknown = [part for part in offer.parts if part.unknown and part not in held]
    own, theirs = ([p for p in parts if not p.unknown] for parts in (offer.parts, held))
    for part in list(own):
        if twin := next((other for other in theirs if is_same([part], [other])), None):
            own.remove(part)
            theirs.remove(twin)
    whole = [part for part in held if part.unknown and part.unknown.is_whole]
    if not own or not (theirs or whole):
        return unknown + own
    if any(part.unknown.kind == "unrecorded" for part in whole):  # type: ignore
        return unknown  # that has a doubt of its own
    if whole or not is_same(own, theirs):
        dropped = offer._replace(parts=own)
        first = " and ".join(f"{rival} of {rival.title}" for rival in rivals)
        # A function that stands for every run's prior is kept whole, and divided out in pieces.
        if not (rivals[0].title == "all the runs" and all(part.is_given for part in own)):
            text = (
                f"the runs had different priors on {', '.join(sorted(offer.scope))}: kept {first}, "
                f"and divided out {dropped} of {offer.title}. If that was independent information, "
                "add it back as a further factor"
            )
            ledger.doubts.append(Note("prior-conflict", text))
    return unknown


def _normalise(ledger: Ledger, runs: Sequence[RunsPrior], stand_ins: Mapping[str, Prior]) -> None:
    """Each prior is normalised within its own limits, which need not be known where they cancel."""
    standing = tuple(Part.shaped(name, prior) for name, prior in stand_ins.items())
    whole = replace(ledger.prior, parts=ledger.prior.parts + standing)
    left = {frozenset(piece.ranges): piece for piece in whole.pieces()}
    signed = []
    for piece in (piece for run in runs for piece in run.prior.pieces()):
        if (key := frozenset(piece.ranges)) in left and _is_same_piece(left[key], piece):
            del left[key]
        else:
            signed.append((1, piece))
    for sign, piece in (*signed, *((-1, piece) for piece in left.values())):
        value, why = log_norm(piece)
        for part in (part for part in piece.parts if part.is_given):
            ends = [
                (run.prior.ranges.get(n), piece.ranges.get(n)) for run in runs for n in part.names
            ]
            if isinstance(part.density, Function):
                why = f"{part} may not be normalised"
            elif sign < 0 and (piece.cuts or any(a and a != b for a, b in ends)):
                why = f"the mass of {part} within the joint's bounds is unknown"
        ledger.log_constant += sign * value
        ledger.unknown += [why] if why else []


def _is_same_piece(one: Measure, other: Measure) -> bool:
    is_like = one.ranges == other.ranges and set(one.cuts) == set(other.cuts)
    return (
        is_like and len(one.parts) == len(other.parts) and all(p in other.parts for p in one.parts)
    )


def _unknown_doubts(runs: Sequence[RunsPrior], derived: Derived) -> list[Note]:
    """A prior that cannot be divided out matters where another run has its parameters too."""
    doubts, roots = [], [derived.roots_of(run.prior.ranges) for run in runs]
    for k, run in enumerate(runs):
        for part in run.prior.unknown_on(run.prior.ranges):
            names = sorted(run.prior.roots_of(part))
            reach = derived.roots_of(names)
            if others := [each for j, each in enumerate(runs) if j != k and roots[j] & reach]:
                doubts += _unknown_doubt(run, part, names, others, derived)
    return list(dict.fromkeys(doubts))


def _unknown_doubt(
    run: RunsPrior, part: Part, names: list[str], others: list[RunsPrior], derived: Derived
) -> list[Note]:
    """The note for one unknown part. It is a doubt if that prior may count twice."""
    assert part.unknown is not None
    reach, shown = derived.roots_of(names), ", ".join(names)
    theirs = [
        each
        for other in others
        for each in other.prior.parts
        if not _is_shadow(each) and derived.roots_of(other.prior.roots_of(each)) & reach
    ]
    is_twice = any(each.unknown for each in theirs)
    if part.unknown.kind == "implied":
        is_twice |= any(name in derived for name in names)  # the joint's own prior implies one too
        effect = (
            "it cannot be divided out, so a prior is counted more than once"
            if is_twice
            else "the joint keeps it in place of the other runs' priors"
        )
        text = (
            f"the shared parameter {shown} is derived in {run.title}, so its implied prior is "
            f"unknown: {effect}. Combine the sampled parameters, or pass {option('prior')} a "
            f'Posterior fitted to samples of the prior, or {{{names[0]!r}: "uniform"}} if it is '
            "flat enough"
        )
    elif part.unknown.kind == "unrecorded":
        is_twice = bool(theirs) or any(name in derived for name in names)
        text = (
            f"{run.title} does not record its prior on {shown}, which may not be flat, so it "
            f"cannot be divided out; say what it was with {option('prior')}"
        )
    elif any(each.unknown or each not in run.prior.parts for each in theirs):
        text = (
            f"{run.title} holds a prior that cannot be divided out from its description ({part}), "
            f"and another run has a prior on the same parameters. What they have in common is "
            f"counted more than once; give each run's whole prior with {option('prior')}"
        )
        return [grave(Note("prior-repeated", text))]
    else:
        return []
    note = Note("prior-unknown", text, names)
    return [grave(note) if is_twice else note]


def _assumed_flat(runs: Sequence[RunsPrior]) -> list[Note]:
    notes, holders = [], Counter(name for run in runs for name in run.prior.ranges)
    for run in runs:
        if names := [n for n in run.prior.ranges if n in run.prior.assumed and holders[n] > 1]:
            text = f"{run.title} states no prior for {', '.join(names)}: taken to be flat"
            notes.append(info(text))
    return notes
