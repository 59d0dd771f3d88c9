"""A limit of the prior that is not a box."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..errors import GaussPostError
from ..numerics.arrays import Array
from .formula import Formula, as_typed

_MOST_SIDES = 3


@dataclass(frozen=True)
class Cut:
    """Formulas in rising order. A point on the edge is inside, as it is for a bound."""

    sides: tuple[Formula, ...]

    @classmethod
    def of(cls, given: Any, names: Collection[str] = ()) -> Self:
        if isinstance(given, cls):
            return given
        parts = re.split(r"([<>])=?", as_typed(given)) if isinstance(given, str) else []
        if len(set(parts[1::2])) != 1 or len(parts[::2]) > _MOST_SIDES:
            raise GaussPostError(
                f'a cut is one inequality as text, such as "w + wa < 0" or "20 < H0 < 100", not '
                f"{given!r:.80}; give several as a list"
            )
        sides = tuple(Formula.of(part, names) for part in parts[::2])
        if not any(side.names for side in sides):
            raise GaussPostError(f"the cut {given!r} names no parameter")
        return cls(sides if parts[1] == "<" else sides[::-1])

    @classmethod
    def between(cls, name: str, ends: Array) -> Self:
        """At least one end is finite."""
        lower, upper = ([Formula.constant(end)] if np.isfinite(end) else [] for end in ends)
        return cls((*lower, Formula.named(name), *upper))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for side in self.sides for name in side.names))

    def __str__(self) -> str:
        return " < ".join(side.text for side in self.sides)

    def holds(self, values: Mapping[str, Any]) -> Any:
        inside: Any = True
        for lower, upper in pairwise(side(values) for side in self.sides):
            inside = inside & (lower <= upper)
        return inside

    def is_bound_on(self, name: str) -> bool:
        return self.names == (name,) and all(s.bare_name or not s.names for s in self.sides)

    def ends_of(self, name: str) -> Array:
        """The numbers between which it holds the bare name."""
        ends = np.array([-np.inf, np.inf])
        for lower, upper in pairwise(self.sides):
            if upper.bare_name == name and not lower.names:
                ends[0] = lower({})
            if lower.bare_name == name and not upper.names:
                ends[1] = upper({})
        return ends

    def substituted(self, formulas: Mapping[str, Formula]) -> "Cut":
        return Cut(tuple(side.substituted(formulas) for side in self.sides))


def as_cuts(given: Any, names: Collection[str] = ()) -> tuple[Cut, ...]:
    """One text is one cut."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return () if given is None else tuple(dict.fromkeys(Cut.of(each, names) for each in listed))
