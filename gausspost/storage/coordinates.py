"""Derived parameters and cuts to and from plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.plain import Data, entry, indices, number, numbers, require
from ..density.support import LEAST_MASS, Support
from ..parameters.cut import Cut
from ..parameters.derived import Derived, Function
from ..parameters.formula import Formula
from ..parameters.learned import MOST_DEGREE, MOST_TERMS, Learned
from ..parameters.names import as_names, columns_of

_MASS_DRAWS = 20_000


def coordinates_to_data(post: FlowDensity) -> Data:
    data: dict[str, Any] = {}
    if post.derived:
        data["derived"] = derived_to_data(post.derived)
    if post.support:
        data |= {"cuts": list(map(str, post.support.cuts)), "log_mass": post.support.log_mass}
    return data


def derived_to_data(derived: Derived) -> list[Data]:
    return [
        {"name": name, **_function_data(function)}
        | ({} if (label := derived.label_of(name)) == name else {"label": label})
        for name, function in derived.items()
    ]


def _function_data(function: Function) -> Data:
    if isinstance(function, Formula):
        return {"formula": function.text}
    return {
        "inputs": [each.text for each in function.inputs],
        "ranges": function.ranges.tolist(),
        "monomials": [list(each) for each in function.monomials],
        "coefficients": function.coefficients.tolist(),
        "log": function.is_log,
        "residual": function.residual,
        "spread": function.spread,
    }


def derived_from_data(document: Data, names: Sequence[str] | None) -> Derived:
    """``names`` are the fitted parameters, if the functions must take no others."""
    derived = Derived()
    for each in entry(document, "derived", list) if "derived" in document else ():
        name, known = entry(each, "name", str), [*(names or ()), *derived]
        as_names([*known, name])
        function = Formula.of(each["formula"]) if "formula" in each else _learned(each)
        if names is not None:
            require(columns_of(function.names, known), f"the derived {name!r} is a constant")
        derived = derived.adding(
            name, function, entry(each, "label", str) if "label" in each else None
        )
    return derived


def coordinates_from_data(document: Data, names: Sequence[str]) -> tuple[Derived, Support]:
    derived = derived_from_data(document, names)
    if "cuts" not in document:
        return derived, Support()
    support = Support(
        tuple(map(Cut.of, entry(document, "cuts", list))), number(document, "log_mass")
    )
    require(support, "its list of cuts is empty")
    columns_of(set(support.names), [*names, *derived])
    require(np.log(LEAST_MASS) - 1e-5 <= support.log_mass <= 0, "'log_mass' is out of range")
    return derived, support


def _learned(data: Data) -> Learned:
    inputs = tuple(map(Formula.of, entry(data, "inputs", list)))
    listed = entry(data, "monomials", list)
    require(inputs and 0 < len(listed) <= MOST_TERMS + 1, "a derived parameter has too many terms")
    monomials = tuple(indices(each, "a monomial", len(inputs)) for each in listed)
    require(max(map(len, monomials)) <= MOST_DEGREE, "a derived parameter has too high a degree")
    ranges = numbers(data, "ranges", len(inputs), 2)
    residual, spread = number(data, "residual"), number(data, "spread")
    require((np.diff(ranges) > 0).all(), "'ranges' has a lower end above its upper end")
    require(residual >= 0 and spread > 0, "a residual or a spread is negative")
    coefficients = numbers(data, "coefficients", len(monomials))
    return Learned(
        inputs, ranges, monomials, coefficients, entry(data, "log", bool), residual, spread
    )


def has_its_mass(post: FlowDensity) -> bool:
    """Whether the cuts leave the mass that the file states. An edited cut would not."""
    if not post.support:
        return True
    found = post.inside(post.flow_draws(_MASS_DRAWS, np.random.default_rng(0))).mean()
    mass = np.exp(post.support.log_mass)
    return bool(
        found > 0 and abs(found - mass) < 6 * np.sqrt((mass * (1 - mass) + 1e-3) / _MASS_DRAWS)
    )
