"""Checks that the factors of a product speak of the same things, by their names alone."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

from ...errors import rename_option, spelled
from ...notes import Note

Renames = Mapping[str, str]


def spelled_alike(identities: Sequence[Mapping[str, str]]) -> list[Renames]:
    """New names under which equal names are equal parameters, from each factor's ``section--key``.

    A key keeps its short name unless two sections have it, as in one CosmoSIS file.
    """
    keys = Counter(
        full.rpartition("--")[2] for full in {f for own in identities for f in own.values()}
    )
    spelling: dict[str, str] = {}
    for name, full in (pair for own in identities for pair in own.items()):
        key = full.rpartition("--")[2]
        is_shared_key = name == key and keys[key] > 1
        if "--" in spelling.setdefault(full, full if is_shared_key else name) and not is_shared_key:
            spelling[full] = name
    return [
        {n: spelling[full] for n, full in own.items() if n != spelling[full]} for own in identities
    ]


def naming_doubts(titles: Sequence[str], names: Sequence[Sequence[str]]) -> list[Note]:
    """Factors that share nothing with the rest, and names that differ only in their spelling."""
    doubts, linked, reached = [], {0}, set(names[0])
    while joining := {k for k, own in enumerate(names) if not reached.isdisjoint(own)} - linked:
        linked |= joining
        reached.update(name for k in joining for name in names[k])
    if apart := [k for k in range(len(names)) if k not in linked]:
        doubts.append(
            Note(
                "misnamed",
                f"{titles[apart[0]]} shares no parameter with {titles[0]}, so neither constrains "
                f"the other: one has {', '.join(names[apart[0]])}, the other "
                f"{', '.join(names[0])}. They are probably misnamed; match them with "
                f"{rename_option()}",
            )
        )
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for own in names for name in own):
        spellings.setdefault(plain_name(name), []).append(name)
    for one, other in (pair for alike in spellings.values() for pair in combinations(alike, 2)):
        are_of_two_sections = "--" in one and "--" in other
        if not are_of_two_sections and not any({one, other} <= set(own) for own in names):
            doubts.append(
                Note(
                    "misnamed",
                    f"{one!r} and {other!r} are taken for different parameters; if they are one, "
                    "in the same units, pass "
                    + spelled(f"rename={{{other!r}: {one!r}}}", f'--rename "{other}={one}"'),
                    [one, other],
                )
            )
    return doubts


def plain_name(name: str) -> str:
    """A name without capitals or punctuation, for comparing spellings.

    A mark between two digits is kept, or n1_11 would equal n11_1.
    """
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", name.rpartition("--")[2]).casefold() or name


def omission_doubts(
    titles: Sequence[str], kept: Sequence[Collection[str]], sampled: Sequence[Sequence[str] | None]
) -> list[Note]:
    """A product of marginals is wrong unless they keep all that the runs have in common."""
    doubts, varied = [], [[*(s or ()), *own] for s, own in zip(sampled, kept, strict=True)]
    for j, k in combinations(range(len(titles)), 2):
        lost = {*varied[j]} & {*varied[k]} - ({*kept[j]} & {*kept[k]})
        if names := [name for name in dict.fromkeys(varied[j]) if name in lost]:
            doubts.append(
                Note(
                    "omitted-parameter",
                    f"{titles[j]} and {titles[k]} both varied {', '.join(names)}, which not both "
                    "keep; a parameter that was integrated out takes a separate value in each run, "
                    "so this is their joint posterior only if that is meant. Keep it in both fits",
                    names,
                )
            )
    return doubts
