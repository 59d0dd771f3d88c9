"""Factors as users give them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError
from ...parameters.formula import Formula, as_formula
from ...parameters.names import as_names, new_names, renames_for
from ...priors.prior import Prior
from ...priors.terms import Distribution, Function, is_function_with_names
from ...samples.chain import Drawable
from ...storage.given import HasDensity, density_of
from .naming import Renames, spelled_alike
from .space import Party

Parsed = FlowDensity | Function | list[Distribution]


class Factor(NamedTuple):
    post: FlowDensity
    """Under the joint's names."""
    fitted_names: list[str]
    title: str


def parse_factor(factor: Any, vectorize: bool) -> Parsed:
    if isinstance(factor, Mapping) and factor:
        return [Distribution(name, Prior.of(name, factor[name])) for name in as_names(factor)]
    if isinstance(factor, Drawable):
        raise GaussPostError("a Joint cannot be a factor; pass its factors, or its fit()")
    if isinstance(factor, HasDensity | str | PathLike):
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


def apply_renames(
    factors: Sequence[Parsed], rename: Any, others: Sequence[str] = ()
) -> tuple[list[Parsed], list[Renames], list[dict[str, Formula]]]:
    """The renamed factors; and for each, its new names and the formulas that are not just names.

    ``others`` are further names that a factor may be given.
    """
    held = [each.all_names if isinstance(each, FlowDensity) else names_of(each) for each in factors]
    renames = [
        {old: new for old, new in each.items() if old in own}
        for each, own in zip(renames_for(rename, held), held, strict=True)
    ]
    known = {*others, *(name for own in held for name in own)}
    targets = [as_names([new])[0] for each in renames for new in each.values()]
    plain, formulas = [], []
    for factor, each in zip(factors, renames, strict=True):
        found = {old: as_formula(new) for old, new in each.items() if new not in known}
        own = {
            old: formula
            for old, formula in found.items()
            if formula
            and old in names_of(factor)
            and _is_meant(formula, {*known, *targets} - {old})
        }
        plain.append({old: new for old, new in each.items() if old not in own})
        formulas.append(own)
    pairs = zip(factors, plain, formulas, strict=True)
    identities = [_identities(each, {*new, *own}) for each, new, own in pairs]
    alike = spelled_alike(identities)
    plain = [{**own, **new} for own, new in zip(alike, plain, strict=True)]
    renamed = [renamed_factor(each, own) for each, own in zip(factors, plain, strict=True)]
    return renamed, list(plain), formulas


def _identities(factor: Parsed, renamed: set[str]) -> dict[str, str]:
    """CosmoSIS's ``section--key`` for its names, but for those that the user has renamed."""
    is_fit = isinstance(factor, FlowDensity)
    names = factor.all_names if is_fit else names_of(factor)  # type: ignore
    known = factor.record.identities if is_fit else {}  # type: ignore
    found = {name: name.lower() if "--" in name else known.get(name) for name in names}
    return {name: full for name, full in found.items() if full and name not in renamed}


def _is_meant(formula: Formula, names: set[str]) -> bool:
    """Text such as "x-ray" is only a name, unless it has a number or another parameter in it."""
    if formula.bare_name or not formula.names:
        return False
    return any(isinstance(step, float) or step in names for step in formula.steps)


def party_of(factor: Parsed, title: str, formulas: Mapping[str, Formula]) -> Party:
    if isinstance(factor, FlowDensity):
        return Party.of(factor, f"{title} ({factor.record.origin.source})", formulas)
    return Party(title, names_of(factor), formulas)
