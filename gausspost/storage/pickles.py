"""Opening the pickles of release 1, which name classes by where they then lived.

Each old module is an alias that is filled when a pickle asks for it. A class whose fields have
changed is first unpickled as a stand-in, which then turns into today's.
"""

import pickle
from collections.abc import Callable
from dataclasses import fields
from importlib import import_module
from typing import Any

from ..density import maps
from ..density.flow_density import FlowDensity
from ..priors.prior import Prior
from .format_1 import coded

State = dict[str, Any]

# Today's home of each class. Those not listed are maps that have kept their names.
_MOVED = {
    "AnalyticRoot": "interop.getdist_root.AnalyticRoot",
    "Bend": "density.maps.Autoregressive",
    "Chain": "samples.chain.Chain",
    "Distribution": "priors.terms.Distribution",
    "Estimate": "results.summary.Estimate",
    "Evaluator": "density.compiled.Evaluator",
    "Fence": "density.maps.BoundStretch",
    "Function": "priors.terms.Function",
    "Mixture": "density.mixture.Mixture",
    "Origin": "samples.origin.Origin",
    "Prior": "priors.prior.Prior",
    "Program": "density.compiled.program.Program",
    "Record": "density.record.Record",
    "Run": "density.maps.elementwise.Run",
    "Stack": "density.flow.Flow",
    "Summary": "results.summary.Summary",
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


def density_of_release_1(state: State) -> FlowDensity:
    """From the state of a `Posterior`, whose flow may be a pickle within the pickle."""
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
