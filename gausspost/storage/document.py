"""A posterior to and from the plain data of its file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..density.maps import FamilyCurve
from ..density.maps.elementwise import UnknownFamilyError
from ..density.maps.family import is_built_in
from ..density.plain import Data, entry, intervals, numbers, require
from ..density.replicas import Replicas
from ..density.support import Support
from ..errors import GaussPostError
from ..notes import INFO, WARNINGS, Note
from ..numerics.arrays import Array
from ..parameters.names import as_bounds, as_labels, as_names, as_periodic, box_of
from ..version import __version__
from .coordinates import coordinates_from_data, coordinates_to_data, has_its_mass
from .format_1 import coded
from .json_text import FOREIGN, damaged
from .provenance import record_from_data, record_to_data

FORMAT = 3
LIMITS = {"parameters": 500, "maps": 200, "components": 1000, "monomials": 20_000}
LIMITS |= {"derived parameters": 500, "cuts": 50}

# Far above rounding on another machine, and far below any error that matters.
_TOLERANCE = 1e-6


def to_document(posterior: FlowDensity) -> Data:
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
        "self_test": _self_test_of(posterior),
    }


def _self_test_of(posterior: FlowDensity) -> Data:
    """One draw for each component, in few digits."""
    count = len(posterior.flow.base)
    draws = posterior.sample(count + 10, seed=0)
    require(np.isfinite(draws).all(), "its draws are not finite")
    spreads = np.ptp(draws, axis=0) + np.finfo(float).tiny
    decimals = (3 - np.log10(spreads)).astype(int).tolist()
    rounded = [list(map(round, draw, decimals)) for draw in draws[:count].tolist()]
    points = np.clip(rounded, *box_of(posterior.bounds).T)
    points = np.where(posterior.inside(points)[:, None], points, draws[:count])
    test = {
        "points": points.tolist(),
        "log_prob": posterior.array_log_prob(points).round(9).tolist(),
    }
    if posterior.replicas is not None:
        test["log_prob_error"] = [float(f"{v:.6g}") for v in _uncut_errors(posterior, points)]
    if posterior.derived:
        test["derived"] = [
            float(f"{v:.10g}") for v in posterior.columns(points[0], posterior.derived)
        ]
    return test


def _uncut_errors(posterior: FlowDensity, points: Array) -> Array:
    """The share of the cuts is found by random draws, which another NumPy may not repeat."""
    return replace(posterior, support=Support()).log_prob_error(points)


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
    sizes = [*_sizes(document).items(), *_sizes(document.get("replicas")).items()]
    for what, count in sizes:
        require(count <= LIMITS[what], f"it has {count} {what}, over the limit of {LIMITS[what]}")
    try:
        with np.errstate(all="ignore"):
            posterior = _build(document)
            agrees = _passes_self_test(posterior, entry(document, "self_test"))
    except UnknownFamilyError:
        raise
    except GaussPostError as error:
        raise damaged(error) from None
    if agrees:
        return posterior
    if families := _families_of_users(posterior.flow):
        raise GaussPostError(
            "its density is not the one that was saved; import the same definition of the "
            f"family {' and '.join(map(repr, families))} that it was fitted with"
        )
    raise damaged("its density is not the one that was saved")


def _sizes(document: Any) -> dict[str, int]:
    def listed(data: Any, key: str) -> list[Any]:
        return data[key] if isinstance(data, dict) and isinstance(data.get(key), list) else []

    maps, base = listed(document, "maps"), isinstance(document, dict) and document.get("base")
    return {
        "parameters": len(listed(document, "parameters")),
        "derived parameters": len(listed(document, "derived")),
        "cuts": len(listed(document, "cuts")),
        "maps": len(maps),
        "components": len(listed(base, "weights")),
        "monomials": sum(len(listed(step, "monomials")) for step in maps[: LIMITS["maps"]]),
    }


def _build(document: Data) -> FlowDensity:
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
    return {"code": note.code} | ({"about": list(note.about)} if note.about else {})


def _notes_of(document: Data, texts: Sequence[str], names: Sequence[str]) -> tuple[Note, ...]:
    if document["gausspost_format"] == 1:
        return coded(texts, names)
    codes = entry(document, "note_codes", list)
    require(len(codes) == len(texts), "it needs one code for each note")
    notes = []
    for each, text in zip(codes, texts, strict=True):
        code = entry(each, "code", str)
        require(code == INFO or code in WARNINGS, f"{code!r} is not the code of a note")
        notes.append(
            Note(code, text, as_names(entry(each, "about", list) if "about" in each else ()))
        )
    return tuple(notes)


def _passes_self_test(posterior: FlowDensity, test: Data) -> bool:
    """Catches a changed digit, or a user's family that has since been redefined."""
    count = len(entry(test, "points", list))
    require(1 <= count <= LIMITS["components"], f"the self-test has {count} points")
    points = numbers(test, "points", count, len(posterior.names))
    if posterior.derived:
        stated = numbers(test, "derived", len(posterior.derived))
        if not np.allclose(posterior.columns(points[0], posterior.derived), stated, 1e-8, 0):
            return False
    if posterior.replicas is not None:
        stated = numbers(test, "log_prob_error", count)
        if not np.allclose(_uncut_errors(posterior, points), stated, 1e-3, _TOLERANCE):
            return False
    gaps = np.abs(posterior.array_log_prob(points) - numbers(test, "log_prob", count))
    return bool((gaps <= _TOLERANCE).all()) and has_its_mass(posterior)


def _families_of_users(flow: Flow) -> list[str]:
    families = (curve.family for _, curve in flow.curves if isinstance(curve, FamilyCurve))
    return sorted({family.name for family in families if not is_built_in(type(family))})
