"""Names, labels and bounds of parameters: the checks that chains and posteriors share."""

import difflib
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import GaussPostError, bounds_option
from ..numerics.arrays import Array

Bound = tuple[float | None, float | None]
Seed = int | np.random.Generator | None


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """Distinct, non-empty names. One string is one name."""
    try:
        given = (names,) if isinstance(names, str) else tuple(names)
    except TypeError:
        raise GaussPostError(f"parameter names must be a list of strings, not {names!r}") from None
    for name in given:
        if not isinstance(name, str) or not name:
            raise GaussPostError(f"parameter names must be non-empty strings, not {name!r}")
    repeated = [name for name, count in Counter(given).items() if count > 1]
    if repeated:
        raise GaussPostError(
            f"the parameter name {repeated[0]!r} appears more than once; give each its own name"
        )
    return tuple(str(name) for name in given)


def columns_of(wanted: str | Iterable[str], names: Sequence[str]) -> list[int]:
    """The position in ``names`` of each wanted name; an unknown one is refused with hints."""
    position = {name: column for column, name in enumerate(names)}
    wanted = as_names(wanted)
    for name in wanted:
        if name not in position:
            raise GaussPostError(f"unknown parameter {name!r}; {_hint(name, names)}")
    return [position[name] for name in wanted]


def _hint(name: str, names: Sequence[str]) -> str:
    folded = {known.casefold(): known for known in names}
    near = [folded[match] for match in difflib.get_close_matches(name.casefold(), folded)]
    near += [known for key, known in folded.items() if name.casefold() in key and known not in near]
    shown = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    guess = f"did you mean {' or '.join(map(repr, near[:3]))}? " if near else ""
    return f"{guess}The parameters are: {shown}" if guess else f"the parameters are: {shown}"


def as_labels(
    labels: Sequence[str] | Mapping[str, str] | None, names: Sequence[str]
) -> tuple[str, ...]:
    """One LaTeX label for each name; the name itself where none is given."""
    if labels is None:
        return tuple(names)
    if isinstance(labels, Mapping):
        columns_of(labels, names)
        labels = [labels.get(name, name) for name in names]
    if isinstance(labels, str) or len(labels) != len(names):
        raise GaussPostError(f"give one label for each of the {len(names)} parameters")
    return tuple(str(label) if label else name for label, name in zip(labels, names, strict=True))


def as_bounds(bounds: Any, names: Sequence[str]) -> dict[str, Bound]:
    """``{name: (lo, hi)}`` for every name, None where open, from a mapping or a list of pairs."""
    if bounds is None:
        bounds = {}
    elif not isinstance(bounds, Mapping):
        if not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != len(names):
            raise GaussPostError("give bounds as {name: (lower, upper)}, with None where open")
        bounds = dict(zip(names, bounds, strict=True))
    columns_of(bounds, names)
    return {name: _as_bound(name, bounds.get(name)) for name in names}


def _as_bound(name: str, pair: Any) -> Bound:
    if pair is None:
        return None, None
    try:
        lower, upper = pair
        lower = -math.inf if lower is None else float(lower)
        upper = math.inf if upper is None else float(upper)
    except (TypeError, ValueError, OverflowError):
        raise GaussPostError(
            f"the bounds of {name!r} must be (lower, upper), with None where open, not {pair!r}"
        ) from None
    if not lower < upper:
        raise GaussPostError(
            f"the lower bound of {name!r} must be below its upper bound, not {pair!r}"
        )
    return (None if lower == -math.inf else lower, None if upper == math.inf else upper)


def as_periodic(periodic: str | Iterable[str], bounds: Mapping[str, Bound]) -> tuple[str, ...]:
    """The periodic names, in the order of the columns. Their bounds give the period."""
    names = list(bounds)
    chosen = tuple(names[column] for column in sorted(columns_of(periodic, names)))
    for name in chosen:
        if None in bounds[name]:
            raise GaussPostError(
                f"the periodic parameter {name!r} needs both ends of its period; "
                f"pass {bounds_option(name)}"
            )
    return chosen


def box_of(bounds: Mapping[str, Bound]) -> Array:
    """Bounds as a (d, 2) array of lower and upper ends, infinite where open."""
    return np.array(
        [
            [-np.inf if lower is None else lower, np.inf if upper is None else upper]
            for lower, upper in bounds.values()
        ]
    )


def as_count(value: Any, what: str, least: int = 0) -> int:
    """A whole number that the user gave for ``what``."""
    whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise GaussPostError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def as_generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise GaussPostError(
            f"seed must be a non-negative integer, a NumPy Generator or None, not {seed!r}"
        ) from None


def new_names(names: Iterable[str], rename: Mapping[str, str]) -> tuple[str, ...]:
    return as_names([rename.get(name, name) for name in names])


def ends_of(bound: Bound) -> Array:
    return box_of({"": bound})[0]


def renames_for(rename: Any, names: Sequence[Sequence[str]]) -> list[Mapping[str, str]]:
    """One mapping for each list of names, from one for all or a list of them."""
    if rename is None or isinstance(rename, Mapping):
        columns_of(rename or {}, list(dict.fromkeys(name for own in names for name in own)))
        return [rename or {}] * len(names)
    listed = isinstance(rename, list | tuple) and len(rename) == len(names)
    if not listed or not all(each is None or isinstance(each, Mapping) for each in rename):
        raise GaussPostError(
            f"rename must be {{old: new}}, or a list of {len(names)} of those, one for each "
            "factor, with None where nothing changes"
        )
    for each, own in zip(rename, names, strict=True):
        columns_of(each or {}, own)
    return [each or {} for each in rename]


def overlap(name: str, intervals: Sequence[Array]) -> Array:
    lower, upper = max(ends[0] for ends in intervals), min(ends[1] for ends in intervals)
    if not lower < upper:
        shown = " and ".join(dict.fromkeys(f"({a:g}, {b:g})" for a, b in intervals))
        raise GaussPostError(
            f"the bounds of {name!r} do not overlap: {shown}; check that the name means the same "
            "thing, in the same units, everywhere"
        )
    return np.array([lower, upper])
