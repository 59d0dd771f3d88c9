"""Whether a result is reliable. Every result asks here.

A doubt is a note. One that could be measured has a size: the share of the mass that it may have
misplaced. It adds to the error of each result, and condemns only those for which it is too large.
A doubt with no size, such as chains that disagree, condemns every result.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..notes import INFO, Note, about, doubts_in, reworded, size_of, sized, warn
from .extrapolation import as_sigma

AT_ONE_SIGMA = 0.242
"""A Gaussian's density there. Misplacing this share of the mass moves a 68% limit by 1σ."""
LARGEST_BIAS = 0.1
"""In σ: how far a doubt may move a 68% limit. A limit at zσ may move z times as far."""
LARGEST_SHIFT = 0.35
"""In σ: beyond this the replicas' linear estimate of an error no longer holds."""
LARGEST_LOG_ERROR = 0.7
"""The same for a logarithm."""
ONE_PLACE = 0.05
"""A result that needs the density in one place is no safer than a limit with this mass beyond."""

_IN_THE_REPLICAS = ("log-post-mismatch", "short-chain")
_TYPICAL = 0.6  # of the largest effect that a flaw can have


class Verdict(NamedTuple):
    reliable: bool
    notes: list[Note]


def faults_in(notes: Iterable[Note]) -> list[Note]:
    """The doubts that cannot be measured, or are too large."""
    sizes = {note: size_of(note) for note in doubts_in(notes)}
    return [n for n, size in sizes.items() if size is None or size > LARGEST_BIAS * AT_ONE_SIGMA]


def is_reliable(notes: Iterable[Note]) -> bool:
    return not faults_in(notes)


def to_warn_of(notes: Iterable[Note]) -> list[Note]:
    """All but information, and doubts that are too small to matter."""
    notes = [note for note in notes if note.code != INFO]
    slight = set(doubts_in(notes)) - set(faults_in(notes))
    return [note for note in notes if note not in slight]


def judge(
    own: Sequence[Note], inherited: Sequence[Note] = (), remarks: Sequence[Note] = ()
) -> Verdict:
    """The verdict on a result, with a warning for each fault.

    Each of its ``own`` doubts is a fault. The ``inherited`` notes have been `weighed` for it.
    """
    faults = list(dict.fromkeys([*own, *faults_in(inherited)]))
    warn(*faults)
    return Verdict(not faults, list(dict.fromkeys([*faults, *remarks, *inherited])))


def weighed(
    notes: Iterable[Note], names: Iterable[str] | None = None, mass_beyond: float = 1.0
) -> list[Note]:
    """The notes of a posterior, as they bear on a result that states its own error.

    The result concerns ``names``, by default all, and rests on a place with this share of the
    mass further out. The less mass is there, the more a misplaced share matters.
    """
    found, names = [], None if names is None else set(names)
    for note in notes:
        is_elsewhere = names is not None and note.about and names.isdisjoint(note.about)
        if not (is_elsewhere and (note.code == "marginal-misfit" or _is_measured(note))):
            found.append(_magnified(note, mass_beyond))
    return found


def pulled(notes: Iterable[Note], moved: Iterable[str], mass_beyond: float = 1.0) -> list[Note]:
    """The notes of a posterior whose ``moved`` parameters are fixed, multiplied or mixed in.

    A doubt about one of those then concerns every parameter.
    """
    moved = set(moved)
    return [
        about(_magnified(note, mass_beyond, states_error=False), ())
        if doubts_in([note]) and moved and (not note.about or moved & {*note.about})
        else note
        for note in notes
    ]


def handed_on(notes: Iterable[Note], title: str) -> list[Note]:
    """The doubts among these, for something that is made from what ``title`` names."""
    faults = faults_in(doubts := doubts_in(notes))
    return [
        reworded(n, f"{title} is in doubt, since {n}" if n in faults else f"in {title}, {n}")
        for n in doubts
    ]


def warn_if_in_doubt(notes: Iterable[Note], title: str = "the posterior") -> None:
    """For a posterior that goes to another library, where its notes cannot follow."""
    warn(*handed_on(faults_in(notes), title))


def shift_from(notes: Iterable[Note], has_replicas: bool = True) -> float:
    """The error that these flaws add to a mean or a 68% limit, in σ, beyond any replicas'."""
    counted = _IN_THE_REPLICAS if has_replicas else ()
    sizes = [size_of(n) or 0.0 for n in notes if _is_measured(n) and n.code not in counted]
    return _TYPICAL * max(sizes, default=0.0) / AT_ONE_SIGMA


def log_error_from(
    notes: Iterable[Note], mass_beyond: float = 1.0, has_replicas: bool = True
) -> float:
    """The error that they add to ln of a density, once `weighed` for that place."""
    depth = max(as_sigma(min(mass_beyond, ONE_PLACE)), 1)
    return min(shift_from(notes, has_replicas) * depth**2 / 2, 3.0)


def imprecision_doubts(what: str, error: float, unit: str, most: float) -> list[Note]:
    """Large errors rest on how a fit could change, which the replicas show only roughly."""
    if error < most:
        return []
    text = (
        f"the chains fix {what} only to {error:.2g}{unit}, and so large an error is itself a "
        "guess; run them for longer, or keep their ln P"
    )
    return [Note("imprecise", text)]


def _is_measured(note: Note) -> bool:
    size = size_of(note)
    return size is not None and size < 1


def _magnified(note: Note, mass_beyond: float, states_error: bool = True) -> Note:
    if not _is_measured(note):
        return note
    if note.code in _IN_THE_REPLICAS:  # which show by themselves how it grows with depth
        return sized(note, 0.0) if states_error and note.code == "short-chain" else note
    z = min(max(as_sigma(mass_beyond), 1.0), 10.0)
    grown = sized(note, min((size_of(note) or 0.0) * math.exp((z * z - 1) / 2) / z, 0.99))
    if faults_in([grown]) and not faults_in([note]):
        text = (
            f"{note}. It does matter for a result {z:.1f}σ into the tail; fit fewer parameters, "
            "or correct the fit from new likelihood calls with refine"
        )
        return reworded(grown, text)
    return grown
