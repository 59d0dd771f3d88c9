"""Pickles. A posterior's holds its saved document, and so does not depend on our layout.

Those of releases 1 and 2 name classes by where they then lived. Each old module is an alias that
is filled when a pickle asks for it. A class whose fields have changed is first unpickled as a
stand-in, which then turns into today's.
"""

import json
import pickle
import zlib
from collections.abc import Callable
from dataclasses import fields, replace
from functools import lru_cache
from importlib import import_module
from typing import Any

from ..density import maps
from ..density.flow_density import FlowDensity
from ..priors.prior import Prior
from .document import contents_of, density_from
from .format_1 import coded

State = dict[str, Any]


def packed(post: FlowDensity) -> tuple[bytes, tuple[type, ...]] | None:
    """The document, and the user's own families, which a pickle then imports.

    None if a document cannot name one of those families, since its name belongs to another class.
    """
    families = (each.family for _, each in post.flow.curves if isinstance(each, maps.FamilyCurve))
    own = {type(each) for each in families if not maps.family.is_built_in(type(each))}
    if any(maps.family.FAMILIES.get(kind.name) is not kind for kind in own):
        return None
    return zlib.compress(json.dumps(contents_of(post)).encode(), 1), tuple(own)


@lru_cache(16)  # a pool sends the same posterior with every batch of points
def unpacked(document: bytes) -> FlowDensity:
    return density_from(json.loads(zlib.decompress(document)))


# Today's home of each class. Those not listed are maps that have kept their names.
_HOMES = {
    "density.compiled": "Evaluator",
    "density.compiled.program": "Program",
    "density.maps.elementwise": "Run",
    "density.mixture": "Mixture",
    "density.record": "Record",
    "interop.getdist_root": "AnalyticRoot",
    "joint": "Joint",
    "operations.cut_frame": "CutFrame",
    "operations.product.factors": "Factor",
    "operations.product.frame": "Frame",
    "parameters.cut": "Cut",
    "parameters.derived": "Derived",
    "parameters.formula": "Formula",
    "parameters.learned": "Learned",
    "priors.counting": "Ledger",
    "priors.prior": "Prior",
    "priors.terms": "Distribution Function",
    "results.depths": "Depth Trust",
    "results.evidence.results": "BayesFactor Evidence",
    "results.evidence_ratio": "EvidenceRatio",
    "results.information": "InformationGain",
    "results.summary": "Estimate Summary",
    "results.tension": "Tension",
    "samples.chain": "Chain",
    "samples.origin": "Origin",
}
_MOVED = {name: f"{home}.{name}" for home, names in _HOMES.items() for name in names.split()} | {
    "Bend": "density.maps.Autoregressive",
    "Fence": "density.maps.BoundStretch",
    "Stack": "density.flow.Flow",
}


def find(name: str) -> Any:
    """What stands today for the class of that name in a module that has moved."""
    module, _, new_name = _MOVED.get(name, f"density.maps.{name}").rpartition(".")
    kind = getattr(import_module(f"gausspost.{module}"), new_name)
    if name not in _ARGUMENTS:
        return kind

    def become(self: Any, state: State) -> None:
        self.__class__ = kind
        kind.__init__(self, **_ARGUMENTS[name](kind, state))

    return type(name, (kind,), {"__setstate__": become})


def old_density(state: State) -> FlowDensity:
    """From the state of a `Posterior`, whose flow may be a pickle within the pickle."""
    if "_density" in state:
        return replace(state["_density"])  # without the program that release 2 compiled
    flow = state["_stack"] if "_stack" in state else pickle.loads(state["_pickled_stack"])
    return FlowDensity(
        flow, *(state[f"_{key}"] for key in ("bounds", "labels", "periodic", "record"))
    )


def _fields(kind: Any, state: State) -> State:
    """Without the caches."""
    state = state | {"truncation": state.get("walls")}
    return {f.name: state[f.name] for f in fields(kind) if f.name in state}


def _curve(old: Any) -> maps.Curve | None:
    if not isinstance(old, maps.Family):
        return old
    kind = maps.SplineCurve if isinstance(old, maps.Spline) else maps.FamilyCurve
    return kind(old, vars(old).pop("_pins", ()))


def _record(kind: Any, state: State) -> State:
    return _fields(kind, state) | {"notes": coded(state["notes"], state["origin"].sampled or ())}


def _distribution(kind: Any, state: State) -> State:
    name = state["name"]
    return {"name": name, "prior": state["stated"] or Prior.of(name, state["frozen"])}


# For each class whose fields have changed, its arguments from its old state.
_ARGUMENTS: dict[str, Callable[[Any, State], State]] = {
    **dict.fromkeys(("Stack", "Mixture", "Bend", "Origin"), _fields),
    "AnalyticRoot": lambda _, old: {"post": vars(old["_post"])["_density"], "label": old["label"]},
    "Distribution": _distribution,
    "Elementwise": lambda _, old: {"curves": tuple(map(_curve, old["curves"]))},
    "Record": _record,
}
