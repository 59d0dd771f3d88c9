"""Posteriors, joints and chains that are to be shown side by side."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .. import storage
from ..density.record import Record
from ..errors import GaussPostError
from ..notes import Note, warn
from ..parameters import codes
from ..parameters.names import as_names, columns_of
from ..readers import columns_in, read
from ..samples.chain import Chain, origin_of, selected
from .subject import Subject

Entry = Subject | Chain


class Lineup(NamedTuple):
    entries: Sequence[Entry]
    titles: Sequence[str]
    labels: Mapping[str, str]
    """Of the parameters to show, by name."""
    doubts: Sequence[Note]


def lineup(
    sources: Any,
    subject_of: Callable[[Any], Subject | None],
    params: str | Iterable[str] | None,
    titles: Any,
    with_derived: bool,
) -> Lineup:
    if isinstance(sources, Mapping):
        titles, sources = list(sources) if titles is None else titles, list(sources.values())
    sources = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not sources:
        raise GaussPostError("give a list of at least one posterior, joint or chain")
    subjects = [subject_of(source) or _saved(source) for source in sources]
    fitted = [each for each in subjects if each]
    asked = None if params is None else as_names(params)
    wanted = asked or [n for each in fitted for n in (each.labels if with_derived else each.names)]
    entries = [own or _chain(each, wanted) for own, each in zip(subjects, sources, strict=True)]
    meanings = {name: codes.meaning_in("", name) for name in wanted}
    entries = [_converted(e, meanings) if isinstance(e, Subject) else e for e in entries]
    held = [labels_of(entry) for entry in entries]
    names = list(dict.fromkeys(wanted or (name for own in held for name in own)))
    if asked == ():
        raise GaussPostError("name at least one parameter to show")
    columns_of(names, list(dict.fromkeys(name for own in held for name in own)))
    labels = {n: next((own[n] for own in held if own.get(n, n) != n), n) for n in names}
    titles = _titles(entries, titles)
    for title, own in zip(titles, held, strict=True):
        if not set(own) & set(names):
            raise GaussPostError(
                f"{title} has none of {', '.join(names)}; its parameters are {', '.join(own)}"
            )
    warn(*(doubts := _clashes(entries, titles, names)))
    return Lineup(entries, titles, labels, doubts)


def labels_of(entry: Entry) -> Mapping[str, str]:
    if isinstance(entry, Chain):
        return dict(zip(entry.names, entry.labels, strict=True))
    return entry.labels


def _saved(source: Any) -> Subject | None:
    if not isinstance(source, str | PathLike) or not storage.is_saved(source):
        return None
    return Subject.of(storage.load(source))


def _converted(subject: Subject, wanted: Mapping[str, str]) -> Subject:
    """Add derived parameters for wanted quantities, such as H0 for a run that has h."""
    own = subject.record.meanings_of(subject.labels)
    if not own or not (missing := [n for n in wanted if wanted[n] and n not in subject.labels]):
        return subject
    typical = np.median(subject.columns(subject.draws[:99], own), axis=0)
    own = {n: own[n] for n, x in zip(own, typical, strict=True) if codes.is_plausible(own[n], x)}
    derived, labels = subject.derived, dict(subject.labels)
    for name in missing:
        if name not in derived and (formula := codes.express(wanted[name], own)):
            derived, labels[name] = derived.adding(name, formula), name
    if derived is subject.derived:
        return subject
    post = subject.post and replace(subject.post, derived=derived)
    return replace(subject, derived=derived, labels=labels, post=post)


def _chain(source: Any, wanted: Sequence[str]) -> Chain:
    available = source.names if isinstance(source, Chain) else columns_in(source, {})[0]
    names = [name for name in dict.fromkeys(wanted) if name in available]
    if isinstance(source, Chain):
        return selected(source, names) if names else source
    return read(source, names or None)


def _titles(entries: Sequence[Entry], given: Any) -> list[str]:
    """A distinct title for each entry."""
    if given is None:
        is_mixed = len({type(entry) for entry in entries}) > 1
        given = [
            origin_of(each).source + " (chain)" * is_mixed
            if isinstance(each, Chain)
            else each.title
            for each in entries
        ]
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if len(texts := list(map(str, given))) != len(entries):
        raise GaussPostError(f"give a list of one label for each of the {len(entries)} sources")
    return [f"{text} ({i + 1})" if texts.count(text) > 1 else text for i, text in enumerate(texts)]


def _clashes(entries: Sequence[Entry], titles: Sequence[str], names: Sequence[str]) -> list[Note]:
    """One name may mean different things in two codes."""
    meanings = [
        (Record(origin_of(each)) if isinstance(each, Chain) else each.record).meanings_of(
            name for name in names if name in labels_of(each)
        )
        for each in entries
    ]
    return [
        Note(
            "misnamed",
            f"{name} means {one[name]} in {first} but {other[name]} in {second}; give both the "
            "same quantity under a new name, with derive",
            [name],
        )
        for (first, one), (second, other) in combinations(zip(titles, meanings, strict=True), 2)
        for name in one
        if other.get(name, one[name]) != one[name]
    ]
