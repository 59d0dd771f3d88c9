"""A whole prior to and from plain data."""

import math
from typing import Any

from ..density.plain import Data, entry, intervals, number, numbers, require
from ..parameters.cut import Cut
from ..parameters.formula import Formula
from ..parameters.names import as_bounds, as_names, columns_of, ends_of
from ..priors.integrals import Implied
from ..priors.measure import Logarithm, Measure, Part, Slope, Unknown
from ..priors.prior import Prior
from ..priors.terms import Distribution
from .coordinates import derived_from_data, derived_to_data

MOST_ENTRIES = 2000
"""Of parameters, of parts and of cuts."""
MOST_IMPLIED, MOST_HIDDEN = 50, 100


def prior_to_data(prior: Measure) -> Data:
    data = {
        "ranges": {
            n: [e if math.isfinite(e) else None for e in r] for n, r in prior.ranges.items()
        },
        "parts": [_part_data(part) for part in prior.parts],
        "cuts": list(map(str, prior.cuts)),
        "derived": derived_to_data(prior.derived),
        "assumed": sorted(prior.assumed),
    }
    return {key: value for key, value in data.items() if value or key == "ranges"}


def _part_data(part: Part) -> Data:
    density, data = part.density, {"inputs": [each.text for each in part.inputs]}
    if isinstance(density, Distribution):
        shape = {"dist": density.prior.dist, "args": dict(density.prior.args)}
        return data | shape | ({"period": density.period} if density.period else {})
    if isinstance(density, Unknown):
        return data | {"unknown": density.kind, "text": density.text}
    if isinstance(density, Slope):
        return data | {"slope": density.formula.text, "of": [*density.names], "step": density.step}
    if isinstance(density, Implied):
        typical = {name: list(each) for name, each in density.typical.items()}
        implied = {"implied": prior_to_data(density.inner), "of": list(density.names)}
        return data | implied | {"fixed": dict(density.fixed), "typical": typical}
    return data


def prior_from_data(data: Data, is_inner: bool = False) -> Measure:
    ends = entry(data, "ranges", dict)
    listed: dict[str, list[Any]] = {
        key: entry(data, key, list) if key in data else [] for key in ("parts", "cuts", "assumed")
    }
    most = MOST_HIDDEN if is_inner else MOST_ENTRIES
    require(max(len(ends), *map(len, listed.values())) <= most, f"a prior has over {most} entries")
    implied = sum(isinstance(each, dict) and "implied" in each for each in listed["parts"])
    require(implied <= MOST_IMPLIED * (not is_inner), "a prior has too many implied parts")
    names = as_names(ends)
    bounds = as_bounds([intervals(ends, name).tolist() for name in names], names)
    prior = Measure(
        {name: tuple(ends_of(bound).tolist()) for name, bound in bounds.items()},
        tuple(map(_part, listed["parts"])),
        tuple(map(Cut.of, listed["cuts"])),
        derived_from_data(data, None),
        frozenset(as_names(listed["assumed"])),
    )
    if is_inner:
        users: list[Any] = [*prior.parts, *prior.cuts, *prior.derived.values()]
        columns_of({name for each in users for name in each.names}, [*names, *prior.derived])
    return prior


def _part(data: Data) -> Part:
    inputs = tuple(map(Formula.of, entry(data, "inputs", list)))
    density: Any = Logarithm()
    if "unknown" in data:
        kind = entry(data, "unknown", str)
        require(kind in ("implied", "unrecorded", "further", "cut"), "a prior is of no known kind")
        return Part(Unknown(entry(data, "text", str), kind), inputs)
    if "dist" in data:
        args = entry(data, "args", dict)
        prior = Prior(entry(data, "dist", str), {key: number(args, key) for key in args})
        require(not prior.fault, f"the prior {prior.dist:.40} {prior.fault}")
        density = Distribution("", prior, number(data, "period") if "period" in data else None)
        require(density.period is None or density.period > 0, "a period is not positive")
    elif "slope" in data:
        formula, names = Formula.of(entry(data, "slope", str)), as_names(entry(data, "of", list))
        columns_of(formula.names, names)
        density = Slope(formula, names, number(data, "step"))
    elif "implied" in data:
        density = _implied(data)
    count = len(density.names) if "of" in data else 1
    require(len(inputs) == count > 0, "a part of the prior has the wrong number of inputs")
    return Part(density, inputs)


def _implied(data: Data) -> Implied:
    inner, names = prior_from_data(entry(data, "implied"), True), as_names(entry(data, "of", list))
    fixed, typical = entry(data, "fixed", dict), entry(data, "typical", dict)
    columns_of(names, [*inner.ranges, *inner.derived])
    columns_of(fixed, list(inner.derived))
    implied = Implied(
        inner,
        names,
        {name: number(fixed, name) for name in fixed},
        {
            n: tuple(numbers(typical, n, 2).tolist())
            for n in {*inner.ranges, *names, *fixed, *typical}
        },
    )
    require(implied.is_known, "an implied prior cannot be worked out")
    return implied
