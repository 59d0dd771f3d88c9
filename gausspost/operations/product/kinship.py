"""Doubts that runs speak of one quantity under two names, or are of different models."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from ...errors import option, spelled
from ...notes import Note, info
from ...parameters import codes
from .naming import plain_name
from .space import Party, Space


def _guesses(party: Party, names: Sequence[str]) -> dict[str, str]:
    sure = party.meanings
    if party.record is not None:
        sure = party.record.meanings_of(set(names) - set(party.typical)) | sure
    found = {n: sure.get(n) or codes.guessed_meaning(n, party.typical.get(n)) for n in names}
    return {name: meaning for name, meaning in found.items() if meaning}


def kinship_doubts(parties: Sequence[Party], space: Space) -> list[Note]:
    """Warn of names that the joint treats as independent but that look related.

    An example is h in one factor and H0 in another.
    """
    doubts: dict[str, Note] = {}
    guesses = [_guesses(party, [*party.names, *party.derived]) for party in parties]
    roots = [
        space.derived.roots_of(space.renames[k].get(n, n) for n in party.names)
        for k, party in enumerate(parties)
    ]
    for (j, one), (k, other) in permutations(enumerate(parties), 2):
        ones, others, used, theirs = guesses[j], guesses[k], roots[j], roots[k]
        for name in other.names:
            if name not in others or space.renames[k].get(name, name) not in theirs - used:
                continue
            free = {n: m for n, m in ones.items() if space.renames[j].get(n, n) in used - theirs}
            note = _related(name, others, other, ones, free, one)
            if note and not any(each in doubts for each in note.about):
                doubts |= dict.fromkeys(note.about, note)
        for name in (n for n in one.derived if n in other.derived and j > k):
            here, there = (
                space.derived.roots_of(
                    space.renames[i].get(n, n) for n in p.derived.roots_of([name])
                )
                for i, p in ((j, one), (k, other))
            )
            apart = sorted(here - theirs), sorted(there - used)
            if all(apart) and not any(each in doubts for each in (*apart[0], *apart[1])):
                text = (
                    f"{name} follows from {', '.join(apart[0])} in {one.title} and from "
                    f"{', '.join(apart[1])} in {other.title}, and the joint does not make the two "
                    f"equal; fit one run with {name} among its {option('params')}"
                )
                doubts |= dict.fromkeys([*apart[0], *apart[1]], Note("misnamed", text, [name]))
    return list(dict.fromkeys(doubts.values()))


def _related(
    name: str,
    others: Mapping[str, str],
    other: Party,
    ones: Mapping[str, str],
    free: Mapping[str, str],
    one: Party,
) -> Note | None:
    """Find related names. ``free`` are the parameters that only one factor has."""
    rest = {n: m for n, m in others.items() if n != name and n in other.names}
    formula = codes.express(others[name], ones, one.constants)
    if formula is None and not codes.express(others[name], rest):
        formula = codes.express(others[name], {**rest, **ones}, one.constants)
    start = f"{name!r} in {other.title} is taken to be independent of"
    if formula is not None:
        if plain_name(formula.bare_name or "") == plain_name(name):
            return None  # the check of spellings has it
        remedy = spelled(f"rename={{{name!r}: {formula.text!r}}}", f'--rename "{name}={formula}"')
        text = (
            f"{start} {', '.join(formula.names)}, but looks related; if {name} = {formula}, "
            f"pass {remedy}"
        )
        return Note("misnamed", text, [name, *(n for n in formula.names if n in free)])
    quantity = codes.quantity_of(others[name])
    group = next((each for each in codes.KIN if quantity in each), set())
    if kin := [n for n, meaning in free.items() if codes.quantity_of(meaning) in group]:
        text = (
            f"{start} {kin[0]!r} in {one.title}, but they are related. Fit both runs in one of "
            f"them with {option('params')}, or let one fit learn the other's with "
            f"{option('derived')}"
        )
        return Note("misnamed", text, [name, kin[0]])
    return None


def omissions_across_codes(parties: Sequence[Party]) -> list[Note]:
    """Like `omission_doubts`, for a parameter that the other run has under another name."""
    doubts = []
    for one, other in permutations(parties, 2):
        if one.record is None or other.record is None:
            continue
        theirs = {*(other.record.origin.sampled or ()), *other.names}
        left = [n for n in one.record.origin.sampled or () if n not in (*one.names, *theirs)]
        if not left:
            continue
        lost = [
            name
            for name, meaning in one.record.meanings_of(left).items()
            if codes.express(meaning, other.meanings, other.constants)
            and not codes.express(meaning, one.meanings, one.constants)
        ]
        if lost:
            text = (
                f"{one.title} varied {', '.join(lost)} and does not keep it, while {other.title} "
                "constrains it; so it takes a separate value in each run. Keep it in the fit"
            )
            doubts.append(Note("omitted-parameter", text, lost))
    return doubts


def _held(party: Party) -> dict[str, tuple[str, float | None]]:
    """What a run did not vary, with its value if known.

    The key is the usual quantity that a parameter stands for, or else its name.
    """
    assert party.record is not None
    origin = party.record.origin
    held: dict[str, tuple[str, float | None]] = {
        codes.guessed_meaning(name) or name: (name, value) for name, value in origin.fixed.items()
    }
    varied = _varied(party)
    if party.record.code and origin.sampled is not None:  # a code's defaults go unstated
        computed = {codes.guessed_meaning(name) for name in (*origin.formulas, *party.derived)}
        defaults = {q: (q, value) for q, value in codes.MODEL.items() if q not in computed}
        held = defaults | held
    return {key: each for key, each in held.items() if key not in varied}


def _varied(party: Party) -> dict[str, str]:
    names = [*(party.record.origin.sampled or () if party.record else ()), *party.names]
    return {codes.guessed_meaning(name) or name: name for name in names}


def fixed_notes(parties: Sequence[Party], fixed: Mapping[str, float]) -> list[Note]:
    """What one run held fixed and another factor varies: a doubt if that defines the model."""
    notes, asked = [], {codes.guessed_meaning(name) or name: v for name, v in fixed.items()}
    for k, one in enumerate(parties):
        if one.record is None:
            continue
        others, free, harmless = [*parties[:k], *parties[k + 1 :]], {}, []
        for key, (name, value) in _held(one).items():
            varying = [(each, _varied(each)[key]) for each in others if key in _varied(each)]
            if key in asked:
                notes += _differing(one, name, value, "the joint", asked[key])
            elif varying and key in codes.MODEL:
                free[varying[0][1]] = value, varying[0][0]
            elif varying:
                harmless.append(f"{name} at {value:g}")
            elif key in codes.MODEL:
                for later in (each for each in parties[k + 1 :] if each.record is not None):
                    if (
                        _held(later).get(key, ("",))[0]
                        and not {name, _held(later)[key][0]} & _VAGUE
                    ):
                        notes += _differing(one, name, value, later.title, _held(later)[key][1])
        notes += [_model_doubt(one, free)] if free else []
        if harmless:
            notes.append(
                info(
                    f"{one.title} held {', '.join(harmless)}, which the joint varies: its "
                    "likelihood is taken not to depend on that"
                )
            )
    return notes


_VAGUE = {"m_ncdm", "N_ur"}  # CLASS's share of a total, whose value is not comparable


def _differing(
    one: Party, name: str, value: float | None, title: str, other: float | None
) -> list[Note]:
    if value is None or other is None or np.isclose(value, other, rtol=0.01, atol=1e-6):
        return []
    text = (
        f"{one.title} held {name} at {value:g}, and {title} at {other:g}: the product is right "
        "only if the likelihoods do not depend on it"
    )
    return [Note("fixed-parameter", text, [name])]


def _model_doubt(one: Party, free: Mapping[str, tuple[float | None, Party]]) -> Note:
    held = " and ".join(
        f"{name} at {'its default' if value is None else format(value, 'g')}"
        for name, (value, _) in free.items()
    )
    values = {name: "VALUE" if value is None else f"{value:g}" for name, (value, _) in free.items()}
    remedy = spelled(
        "fixed={" + ", ".join(f"{name!r}: {value}" for name, value in values.items()) + "}",
        "--fixed " + ",".join(f"{name}={value}" for name, value in values.items()),
    )
    varying = " and ".join(dict.fromkeys(party.title for _, party in free.values()))
    text = (
        f"{one.title} held {held}, which {varying} varied, so their models differ: the product is "
        "right only if the first likelihood does not depend on that. For the smaller model, "
        f"combine with {remedy}"
    )
    return Note("fixed-parameter", text, free)
