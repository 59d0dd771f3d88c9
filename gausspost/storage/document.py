"""A posterior to and from the plain data of its file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..density.maps import FamilyCurve
from ..density.maps.elementwise import UnknownFamilyError
from ..density.maps.family import is_built_in
from ..density.plain import Data, entry, intervals, number, require
from ..density.replicas import Replicas
from ..errors import GaussPostError, without_controls
from ..notes import INFO, WARNINGS, Note, size_of, sized
from ..parameters.names import as_bounds, as_labels, as_names, as_periodic, box_of
from ..version import __version__
from .coordinates import coordinates_from_data, coordinates_to_data
from .format_1 import coded
from .json_text import FOREIGN, damaged
from .limits import require_within_limits
from .provenance import record_from_data, record_to_data
from .self_test import passes_self_test, self_test_of

FORMAT = 3

_DRAWS = 2000
# Typed with one backslash, in JSON as in Python, the start of these is a control character.
_SWALLOWED = re.compile(
    "\t(?=au|heta|imes|ilde|ext)|\r(?=m|ho|ight|angle)|\n(?=u(?![a-z])|abla)|\f(?=rac)"
    "|\b(?=eta|ar|f|oldsymbol)|\a(?=lpha|st|pprox)|\v(?=ar|ec)"
)
_LETTERS = dict(zip("\t\r\n\f\b\a\v", "trnfbav", strict=True))


def to_document(posterior: FlowDensity) -> Data:
    contents = contents_of(posterior)
    return {**contents, "self_test": self_test_of(posterior, contents)}


def contents_of(posterior: FlowDensity) -> Data:
    parameters = [
        {"name": name, "label": label, "bounds": list(bounds)}
        | ({"periodic": True} if name in posterior.periodic else {})
        for (name, bounds), label in zip(posterior.bounds.items(), posterior.labels, strict=True)
    ]
    return {
        "gausspost_format": FORMAT,
        "written_by": f"gausspost {__version__}",
        "parameters": parameters,
        "record": record_to_data(posterior.record),
        "note_codes": [_code_data(note) for note in posterior.record.notes],
        **coordinates_to_data(posterior),
        **posterior.flow.to_data(),
        **({} if posterior.replicas is None else {"replicas": posterior.replicas.to_data()}),
    }


def from_document(document: Data) -> FlowDensity:
    require("gausspost_format" in document, FOREIGN)
    version = document["gausspost_format"]
    if type(version) is not int or version < 1:
        raise damaged("its format is not a positive whole number")
    require(
        version <= FORMAT,
        f"it has format {version}, and gausspost {__version__} reads formats up to {FORMAT}; "
        "install a newer gausspost",
    )
    require_within_limits(document)
    try:
        with np.errstate(all="ignore"):
            posterior = density_from(_printable(document))
            agrees = passes_self_test(posterior, document)
            if agrees:
                _require_defined(posterior)
    except GaussPostError as error:
        if isinstance(error, _UnknownNoteError) or _is_from_later_release(document):
            raise GaussPostError(
                f"it was written by a later release than this one, {__version__} ({error}); "
                "install a newer gausspost"
            ) from None
        if isinstance(error, UnknownFamilyError):
            raise
        raise damaged(error) from None
    if agrees:
        return posterior
    if families := _families_of_users(posterior.flow):
        raise GaussPostError(
            "its density is not the one that was saved; import the same definition of the "
            f"family {' and '.join(map(repr, families))} that it was fitted with"
        )
    raise damaged("its density is not the one that was saved")


class _UnknownNoteError(GaussPostError):
    """The note may be a doubt, so the file cannot be opened as if it were not there."""


def _is_from_later_release(document: Data) -> bool:
    def release(text: Any) -> list[int]:
        return [int(part) for part in re.findall("[0-9]{1,9}", str(text))[:3]]

    return release(document.get("written_by")) > release(__version__)


def _printable(value: Any, key: str = "") -> Any:
    """The same data, with no character in its text that a terminal would obey."""
    if isinstance(value, str):
        if key == "label":
            value = _SWALLOWED.sub(lambda mark: "\\" + _LETTERS[mark[0]], value)
        return without_controls(value)
    if key in ("maps", "base", "replicas"):  # large, and never printed
        return value
    if isinstance(value, dict):
        return {without_controls(name): _printable(item, name) for name, item in value.items()}
    return list(map(_printable, value)) if isinstance(value, list) else value


def _require_defined(posterior: FlowDensity) -> None:
    """A formula that was edited into the file may have no value in part of the posterior."""
    if posterior.derived:
        draws = posterior.flow_draws(_DRAWS, np.random.default_rng(0))
        values = posterior.columns(draws[posterior.inside(draws)], posterior.derived)
        for name, count in zip(posterior.derived, (~np.isfinite(values)).sum(axis=0), strict=True):
            require(
                count <= 5 + 0.01 * len(values),
                f"the derived {name!r} has no value in {count / max(len(values), 1):.0%} of it",
            )


def density_from(document: Data) -> FlowDensity:
    parameters = entry(document, "parameters", list)
    require(parameters, "it has no parameters")
    names = as_names([entry(each, "name", str) for each in parameters])
    labels = as_labels([entry(each, "label", str) for each in parameters], names)
    bounds = as_bounds([intervals(each, "bounds").tolist() for each in parameters], names)
    periodic = [p["name"] for p in parameters if "periodic" in p and entry(p, "periodic", bool)]
    record = record_from_data(entry(document, "record"))
    require(set(record.derived) <= set(names), "a derived name is not among the parameters")
    record = replace(record, notes=_notes_of(document, record.notes, names))
    derived, support = coordinates_from_data(document, names)
    flow = Flow.from_data(document, box_of(bounds))
    return FlowDensity(
        flow,
        bounds,
        labels,
        as_periodic(periodic, bounds),
        record,
        derived=derived,
        support=support,
        replicas=Replicas.from_data(entry(document, "replicas"), box_of(bounds))
        if "replicas" in document
        else None,
    )


def _code_data(note: Note) -> Data:
    size = {} if size_of(note) is None else {"size": size_of(note)}
    return {"code": note.code} | ({"about": list(note.about)} if note.about else {}) | size


def _notes_of(document: Data, texts: Sequence[str], names: Sequence[str]) -> tuple[Note, ...]:
    if document["gausspost_format"] == 1:
        return coded(texts, names)
    codes = entry(document, "note_codes", list)
    require(len(codes) == len(texts), "it needs one code for each note")
    notes = []
    for each, text in zip(codes, texts, strict=True):
        code = entry(each, "code", str)
        if code != INFO and code not in WARNINGS:
            raise _UnknownNoteError(f"{code!r} is not the code of a note")
        note = Note(code, text, as_names(entry(each, "about", list) if "about" in each else ()))
        notes.append(sized(note, abs(number(each, "size")) if "size" in each else None))
    return tuple(notes)


def _families_of_users(flow: Flow) -> list[str]:
    families = (curve.family for _, curve in flow.curves if isinstance(curve, FamilyCurve))
    return sorted({family.name for family in families if not is_built_in(type(family))})
