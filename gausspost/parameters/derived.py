"""Named functions of the fitted parameters."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .cut import Cut
from .formula import Formula
from .learned import Learned
from .names import columns_of

Function = Formula | Learned


@dataclass(frozen=True, eq=False)
class Derived(Mapping[str, Function]):
    """The derived parameters. Each depends on fitted ones, and on derived ones before it."""

    functions: Mapping[str, Function] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Function:
        return self.functions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.functions)

    def __len__(self) -> int:
        return len(self.functions)

    def __hash__(self) -> int:
        return hash(tuple(self.functions))

    def label_of(self, name: str) -> str:
        return self.labels.get(name, name)

    def adding(self, name: str, function: Function, label: str | None = None) -> "Derived":
        return Derived({**self.functions, name: function}, {**self.labels, name: label or name})

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """The names, and every name that they rest on."""
        needed = set(names)
        for name in reversed(list(self.functions)):
            if name in needed:
                needed.update(self.functions[name].names)
        return needed

    def roots_of(self, names: Iterable[str]) -> set[str]:
        """The fitted parameters that the names rest on."""
        return self.needed_for(names) - set(self.functions)

    def values_at(self, x: Array, fitted: Sequence[str], wanted: Iterable[str]) -> dict[str, Any]:
        """The fitted and the wanted parameters by name, at points of shape (..., d)."""
        values, needed = {name: x[..., i] for i, name in enumerate(fitted)}, self.needed_for(wanted)
        for name, function in self.functions.items():
            if name in needed:
                values[name] = np.broadcast_to(function(values), x.shape[:-1])
        return values

    def columns(self, x: Array, fitted: Sequence[str], wanted: str | Iterable[str]) -> Array:
        """Fitted or derived parameters as users name them, on the last axis."""
        known = [*fitted, *self.functions]
        names = [known[i] for i in columns_of(wanted, known)]
        values = self.values_at(x, fitted, names)
        return np.stack([values[name] for name in names], axis=-1) if names else x[..., :0]

    def inside(self, cuts: Sequence[Cut], x: Array, fitted: Sequence[str]) -> Any:
        """Which points of shape (..., d) pass every cut."""
        values = self.values_at(x, fitted, (name for cut in cuts for name in cut.names))
        inside = np.ones(x.shape[:-1], dtype=bool)
        for cut in cuts:
            inside &= cut.holds(values)
        return inside

    def margins(self, cuts: Sequence[Cut], x: Array, fitted: Sequence[str]) -> Array:
        """By how much the points pass each inequality of the cuts, on the last axis."""
        values = self.values_at(x, fitted, (name for cut in cuts for name in cut.names))
        gaps = [b(values) - a(values) for cut in cuts for a, b in pairwise(cut.sides)]
        return np.stack(np.broadcast_arrays(x[..., 0], *gaps), axis=-1)[..., 1:]

    def formula_of(self, name: str) -> Formula | None:
        """Any name as one formula of the fitted parameters. None if it rests on a learned one."""
        needed = self.needed_for([name])
        whole: dict[str, Formula] = {}
        for each, function in self.functions.items():
            if each in needed:
                if not isinstance(function, Formula):
                    return None
                whole[each] = function.substituted(whole)
        return whole.get(name) or Formula.named(name)

    def only(self, names: Iterable[str]) -> "Derived":
        """Just the derived parameters that these names depend on."""
        needed = self.needed_for(names)
        return Derived({n: f for n, f in self.functions.items() if n in needed}, self.labels)

    def offset_of(self, x: Array, fitted: Sequence[str], name: str) -> float:
        """How far the residuals of learned columns may shift a name, among (n, d) draws.

        They average out over the chain that was learned from, but not over a narrow part of it.
        """
        variance, exact = 0.0, self.values_at(x, fitted, [name])
        for each, function in self.only([name]).items():
            if isinstance(function, Learned):
                rest = Derived({n: f for n, f in self.functions.items() if n != each})
                off = np.c_[x, exact[each] + function.residual]
                change = rest.values_at(off, [*fitted, each], [name])[name] - exact[name]
                share = min(abs(1 - (np.nanstd(exact[each]) / function.spread) ** 2), 1.0)
                variance += share * np.nanmedian(change**2)
        return float(np.sqrt(variance))

    def given(self, fitted: Iterable[str]) -> "Derived":
        """The derived parameters that can be computed from these names alone."""
        known, kept = set(fitted), {}
        for name, function in self.functions.items():
            if name not in known and function.names and known.issuperset(function.names):
                kept[name] = function
                known.add(name)
        return Derived(kept, self.labels)

    def renamed(self, rename: Mapping[str, str]) -> "Derived":
        formulas = renaming(rename)
        return Derived(
            {rename.get(n, n): each.substituted(formulas) for n, each in self.items()},
            {rename.get(n, n): label for n, label in self.labels.items() if label != n},
        )

    def fixing(self, values: Mapping[str, float]) -> tuple["Derived", dict[str, Formula]]:
        """Put numbers in place of some names. Also returns every name that is then a constant."""
        numbers, kept = {name: Formula.constant(value) for name, value in values.items()}, {}
        for name, function in self.functions.items():
            if name in numbers:
                continue
            if (function := function.substituted(numbers)).names:
                kept[name] = function
            else:
                numbers[name] = Formula.constant(function({}))
        return Derived(kept, self.labels), numbers


def renaming(rename: Mapping[str, str]) -> dict[str, Formula]:
    return {old: Formula.named(new) for old, new in rename.items() if "`" not in new}
