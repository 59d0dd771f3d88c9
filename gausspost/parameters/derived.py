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
from .names import Bound, columns_of, ends_of

Function = Formula | Learned


@dataclass(frozen=True, eq=False)
class Derived(Mapping[str, Function]):
    """Each takes fitted parameters, and the derived ones before it."""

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

    def range_of(self, name: str, bounds: Mapping[str, Bound], cuts: Sequence[Cut]) -> Array:
        """From the cuts on a parameter, and from its own bounds or those of a lone input."""
        ends = [ends_of(bounds.get(name, (None, None))), *(cut.ends_of(name) for cut in cuts)]
        if name in self and len(roots := self.roots_of([name])) == 1:
            (root,) = roots
            ends.append(self.image_of(name, root, ends_of(bounds[root])))
        return np.array([np.max(ends, axis=0)[0], np.min(ends, axis=0)[1]])

    def image_of(self, name: str, root: str, ends: Array) -> Array:
        """The range of a monotonic formula of one parameter. Any other is taken to be open."""
        anywhere, used = np.array([-np.inf, np.inf]), self.needed_for([name]) - {root}
        if not all(isinstance(self[each], Formula) for each in used):
            return anywhere
        wide = np.sinh(np.linspace(-14, 14, 999))
        x = (
            np.linspace(ends[0], ends[1], 999)
            if np.isfinite(ends).all()
            else np.unique(wide.clip(*ends))
        )
        y = self.columns(x[:, None], [root], name)[:, 0]
        with np.errstate(invalid="ignore"):
            if not ((np.diff(y) >= 0).all() or (np.diff(y) <= 0).all()) or y[0] == y[-1]:
                return anywhere
        order = 1 if y[0] < y[-1] else -1
        return np.where(np.isfinite(ends)[::order], y[[0, -1]][::order], anywhere)

    def given(self, fitted: Iterable[str]) -> "Derived":
        """Those that can still be computed when only these are known."""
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
        """With numbers in place of some names; and every name that has become a number."""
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
