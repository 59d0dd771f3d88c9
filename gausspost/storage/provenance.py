"""A posterior's `Record` to and from plain data, field by field as its annotations say."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass, replace
from types import NoneType, UnionType
from typing import Any, get_args, get_origin
from urllib.parse import quote, unquote

from ..density.flow_density import FlowDensity
from ..density.plain import Data, require
from ..density.record import Record
from ..errors import GaussPostError
from ..notes import Note, doubts_in, info, reworded, size_of, sized
from ..priors.measure import Measure
from ..samples.origin import SHAPE_TERMS, Origin
from .prior import prior_from_data, prior_to_data

_FOLDERS = re.compile(r"""(?<![^\s'"(=])((?:[A-Za-z]:)?[/\\][^\s/\\]+[/\\])(?:[^\s/\\]+[/\\])*""")


def record_to_data(record: Record) -> Data:
    origin = record.origin
    odd = {name: prior for name, prior in origin.priors.items() if prior.fault}
    others = (*origin.other_priors, *(f"{n}: {p.dist} {dict(p.args)}" for n, p in odd.items()))
    origin = replace(
        origin,
        source=_file_name(origin.source),
        lineage=tuple(replace(each, source=_file_name(each.source)) for each in origin.lineage),
        priors={name: prior for name, prior in origin.priors.items() if name not in odd},
        other_priors=tuple(map(_without_folders, others)),
        log_post_missing=_without_folders(origin.log_post_missing),
        log_post_lacks=_without_folders(origin.log_post_lacks),
    )
    notes = tuple(reworded(note, _without_folders(note)) for note in record.notes)
    return _to_data(replace(record, origin=origin, notes=notes))


def record_from_data(data: Any) -> Record:
    """Its notes are all information, until the document gives their codes."""
    record: Record = _from_data(data, Record, "record")
    for name, prior in record.origin.priors.items():
        require(not prior.fault, f"the prior of {name!r} {prior.fault}")
    return record


def _file_name(source: str) -> str:
    return os.path.basename(source) if os.path.isabs(source) else source


def _without_folders(text: str) -> str:
    """Files get published, and should not tell where their author keeps things."""
    return _FOLDERS.sub(lambda path: "" if os.path.isdir(path[1]) else path[0], text)


def _without_folders_in(prior: Data) -> Data:
    for part in prior.get("parts", ()):
        part |= {"text": _without_folders(part["text"])} if "text" in part else {}
    return prior


def _default_of(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _to_data(value: Any) -> Any:
    if isinstance(value, Measure):
        return _without_folders_in(prior_to_data(value))
    if is_dataclass(value):
        given = ((field, getattr(value, field.name)) for field in fields(value))
        return {field.name: _to_data(item) for field, item in given if item != _default_of(field)}
    if isinstance(value, Mapping):
        return {key: _to_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_to_data(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _from_data(data: Any, kind: Any, key: str) -> Any:
    """An entry that is left out takes its default, and one that is not known is passed over."""
    outer, inner = get_origin(kind), get_args(kind)
    if outer is UnionType:
        (present,) = set(inner) - {NoneType}
        return None if data is None else _from_data(data, present, key)
    if kind is Measure:
        return prior_from_data(data)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(data, dict):
        for field in fields(kind):
            has_value = field.name in data or _default_of(field) is not MISSING
            require(has_value, f"the entry {field.name!r} is missing")
        given = (field for field in fields(kind) if field.name in data)
        return kind(**{f.name: _from_data(data[f.name], f.type, f.name) for f in given})
    if outer is Mapping and isinstance(data, dict):
        return {name: _from_data(item, inner[1], name) for name, item in data.items()}
    if outer is tuple and isinstance(data, list):
        return tuple(_from_data(item, inner[0], key) for item in data)
    if kind is float and (type(data) in (int, float) or data in ("inf", "-inf", "nan")):
        return float(str(data))  # by way of text, so that a huge whole number does not overflow
    if kind is Note and type(data) is str:
        return info(data)
    if type(data) is kind:
        return data
    raise GaussPostError(f"the entry {key!r} holds the wrong kind of value")


STAMP = "gausspost"
"""The key under which exported draws carry what is known of the fit behind them."""


def stamp_of(origin: Origin, notes: Iterable[Note]) -> str:
    """As one word, since GetDist would expand some text in the files that hold it."""
    doubts = doubts_in(notes)
    data = record_to_data(Record(origin, notes=tuple(doubts)))
    codes = {"codes": [note.code for note in doubts], "sizes": list(map(size_of, doubts))}
    return quote(json.dumps({**data, **codes}), safe="")


def origin_of_draws(post: FlowDensity) -> Origin:
    """Their ln P is the density of the fitted parameters, even of those that the run derived."""
    record = post.record
    doubtful = {*record.derived, *record.origin.unknown_priors} - set(record.origin.priors)
    unknown = (*(name for name in post.names if name in doubtful), *post.derived)
    return replace(
        record.origin,
        sampled=post.names,
        unknown_priors=unknown,
        samples_behind=record.effective_size,
        cuts=tuple(map(str, post.support.cuts_on(post.names))),
    )


def stamp_of_draws(post: FlowDensity) -> str:
    return stamp_of(origin_of_draws(post), post.record.notes)


def from_stamp(stamp: str) -> tuple[Origin, list[Note]]:
    try:
        data = json.loads(unquote(stamp))
        record = record_from_data(data)
        sizes = data.get("sizes") or [None] * len(record.notes)
        sizes = [None if size is None else float(size) for size in sizes]
        notes = doubts_in(map(sized, map(Note, data["codes"], record.notes), sizes))
        lengths = {len(each) for each in record.origin.shifts.values()}
        require(
            len(lengths) < 2 and not any(n % SHAPE_TERMS or not n for n in lengths), "uneven shifts"
        )
        require(0 < (record.origin.samples_behind or 1) < math.inf, "its size is not positive")
    except (GaussPostError, ValueError, KeyError, TypeError, RecursionError):
        raise GaussPostError(
            f"the entry {STAMP!r} that came with these draws is damaged; draw them again"
        ) from None
    return record.origin, notes
