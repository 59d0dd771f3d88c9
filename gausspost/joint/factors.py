"""Factors as users give them."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..parameters import as_names, new_names
from ..posterior import Posterior, density_of
from ..priors.prior import Prior
from ..priors.terms import Distribution, Function, is_function_with_names
from .product import Joint
from .runs import Renames

Parsed = FlowDensity | Function | list[Distribution]


def parse_factor(factor: Any, vectorize: bool) -> Parsed:
    if isinstance(factor, Mapping) and factor:
        return [Distribution(name, Prior.of(name, factor[name])) for name in as_names(factor)]
    if isinstance(factor, Joint):
        raise GaussPostError("a Joint cannot be a factor; pass its factors, or its fit()")
    if isinstance(factor, Posterior | str | PathLike):
        return density_of(factor, "a factor")
    if callable(factor) or is_function_with_names(factor):
        return Function.of(factor, vectorize)
    raise GaussPostError(
        f"a factor must be a Posterior, a function, (function, names) or {{name: distribution}}, "
        f"not {type(factor).__name__}; fit a chain first, and pass factors as separate arguments"
    )


def names_of(factor: Parsed) -> list[str]:
    return [term.name for term in factor] if isinstance(factor, list) else list(factor.names)


def renamed_factor(factor: Parsed, rename: Renames) -> Parsed:
    if isinstance(factor, FlowDensity):
        return factor.renamed(rename)
    names = new_names(names_of(factor), rename)
    if isinstance(factor, Function):
        return replace(factor, names=names)
    return [replace(term, name=name) for term, name in zip(factor, names, strict=True)]
