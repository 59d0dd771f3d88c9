"""A run's whole prior: a product of parts, within ranges and cuts.

A posterior is its likelihood times this, so every operation changes the two together.
`integrals` normalises it and integrates parameters out of it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from ..numerics.arrays import Array
from ..parameters.cut import Cut
from ..parameters.derived import Derived, renaming
from ..parameters.formula import Formula
from .prior import FLAT, Prior
from .terms import Distribution, Function

Range = tuple[float, float]
OPEN: Range = -np.inf, np.inf


@dataclass(frozen=True)
class Unknown:
    """A part of the prior that is known to be there, but cannot be evaluated."""

    text: str
    kind: Literal["implied", "unrecorded", "further", "cut"]
    """``implied`` (by the priors of other parameters) and ``unrecorded`` stand for the whole prior
    of their parameters. A ``further`` one multiplies the rest, and a ``cut`` only limits it."""

    @property
    def is_whole(self) -> bool:
        return self.kind in ("implied", "unrecorded")


@dataclass(frozen=True)
class Logarithm:
    """The density whose logarithm is its one input."""

    def log_prob(self, x: Array) -> Array:
        return x[..., 0]


@dataclass(frozen=True)
class Slope:
    """The Jacobian of a formula along the first of the names, which are its inputs."""

    formula: Formula
    names: tuple[str, ...]
    step: float

    def log_prob(self, x: Array) -> Array:
        values = {name: x[..., i] for i, name in enumerate(self.names)}
        ahead, behind = (
            self.formula(values | {self.names[0]: x[..., 0] + step})
            for step in (self.step, -self.step)
        )
        with np.errstate(all="ignore"):
            return np.log(np.abs(ahead - behind) / (2 * self.step))


@dataclass(frozen=True)
class Part:
    """One factor of a prior: a density, and the formulas of parameters that it is taken at."""

    density: Any
    """An `Unknown`, or anything with ``log_prob`` of (..., inputs) points."""
    inputs: tuple[Formula, ...]

    @classmethod
    def on(cls, density: Any, names: Iterable[str]) -> Self:
        return cls(density, tuple(map(Formula.named, names)))

    @classmethod
    def shaped(cls, name: str, prior: Prior, period: float | None = None) -> Self:
        return cls.on(Distribution("", prior, period), [name])

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.inputs for name in each.names))

    @property
    def unknown(self) -> Unknown | None:
        return self.density if isinstance(self.density, Unknown) else None

    @property
    def shape(self) -> Prior | None:
        """Its distribution, if it is simply the prior of one parameter."""
        is_plain = isinstance(self.density, Distribution) and self.inputs[0].bare_name
        return self.density.prior if is_plain else None

    @property
    def is_given(self) -> bool:
        """Whether it is a user's function or fit, which is taken to be normalised."""
        return isinstance(self.density, Function) or hasattr(self.density, "flow")

    def __str__(self) -> str:
        density, inputs = self.density, ", ".join(map(str, self.inputs))
        if isinstance(density, Unknown):
            return density.text
        if isinstance(density, Logarithm):
            return f"exp({inputs})"
        if isinstance(density, Slope):
            return f"the Jacobian of {density.formula}"
        title = getattr(density, "title", "the fitted prior" if self.is_given else density)
        return f"{title} on {inputs}"

    def at(self, values: Mapping[str, Any]) -> Any:
        """ln of this part, at values that are arrays of one shape."""
        x = np.stack(np.broadcast_arrays(*(each(values) for each in self.inputs)), axis=-1)
        with np.errstate(all="ignore"):
            found = self.density.log_prob(x.reshape(-1, len(self.inputs)))
        return np.where(np.isnan(found), -np.inf, found).reshape(x.shape[:-1])

    def log_prob(self, x: Array) -> Any:
        """At points with `names` on the last axis."""
        return self.at({name: x[..., i] for i, name in enumerate(self.names)})

    def substituted(self, formulas: Mapping[str, Formula]) -> "Part":
        return Part(self.density, tuple(each.substituted(formulas) for each in self.inputs))


@dataclass(frozen=True)
class Measure:
    """A prior: a product of parts, within ranges and cuts.

    It is not normalised. A parameter that no part depends on is flat.
    """

    ranges: Mapping[str, Range]
    """Of each parameter. They are the prior's own, and may be wider than a density's bounds."""
    parts: tuple[Part, ...] = ()
    cuts: tuple[Cut, ...] = ()
    derived: Derived = field(default=Derived(), compare=False)
    """The functions of its parameters that the parts and the cuts name."""
    assumed: frozenset[str] = field(default=frozenset(), compare=False)
    """The parameters for which nobody stated a prior, so that it is taken to be flat."""

    def roots_of(self, each: Part | Cut) -> set[str]:
        return self.derived.roots_of(each.names)

    @cached_property
    def _rooted(self) -> list[tuple[Part, set[str]]]:
        return [(part, self.roots_of(part)) for part in self.parts]

    def parts_on(self, names: Collection[str]) -> list[Part]:
        return [part for part, roots in self._rooted if not roots.isdisjoint(names)]

    def shape_of(self, name: str) -> Prior:
        """A parameter's own distribution, apart from any part that it shares with others."""
        return next((p.shape for p in self.parts if p.shape and p.names == (name,)), FLAT)

    @property
    def implied(self) -> list[str]:
        """The parameters whose prior follows from that of others, of which they are functions."""
        found: set[str | None] = set()
        for part in self.parts:
            if part.unknown and part.unknown.kind == "implied":
                found.update(part.names)
            elif inner := getattr(part.density, "inner", None):
                pairs = zip(part.density.names, part.inputs, strict=True)
                found.update(each.bare_name for name, each in pairs if name in inner.derived)
        return [name for name in self.ranges if name in found]

    def unknown_on(self, names: Collection[str]) -> list[Part]:
        """The parts on these parameters that cannot be divided out, and are more than cuts."""
        return [p for p in self.parts_on(names) if p.unknown and p.unknown.kind != "cut"]

    def values_at(self, values: Mapping[str, Any], users: Sequence[Part | Cut]) -> dict[str, Any]:
        """With the derived parameters that those parts and cuts name."""
        found, needed = dict(values), (name for each in users for name in each.names)
        for name, function in self.derived.only(needed).items():
            if name not in found:
                found[name] = function(found)
        return found

    def log_parts(self, values: Mapping[str, Any], parts: Sequence[Part] | None = None) -> Any:
        """ln of the product of the parts that are known, without regard to ranges and cuts."""
        known = [part for part in (self.parts if parts is None else parts) if not part.unknown]
        values = self.values_at(values, known)
        return sum((part.at(values) for part in known), 0.0)

    def inside(self, values: Mapping[str, Any]) -> Any:
        values, inside = self.values_at(values, self.cuts), True
        for name, (lower, upper) in self.ranges.items():
            inside = inside & (lower <= values[name]) & (values[name] <= upper)
        for cut in self.cuts:
            inside = inside & cut.holds(values)
        return inside

    def substituted(self, formulas: Mapping[str, Formula]) -> "Measure":
        """With formulas in place of some names wherever they are used."""
        return replace(
            self,
            parts=tuple(part.substituted(formulas) for part in self.parts),
            cuts=tuple(cut.substituted(formulas) for cut in self.cuts),
            derived=Derived({n: f.substituted(formulas) for n, f in self.derived.items()}),
        )

    def renamed(self, rename: Mapping[str, str]) -> "Measure":
        return replace(
            self.substituted(renaming(rename)),
            ranges={rename.get(name, name): ends for name, ends in self.ranges.items()},
            derived=self.derived.renamed(rename),
            assumed=frozenset(rename.get(name, name) for name in self.assumed),
        )

    def fixing(self, values: Mapping[str, float]) -> "Measure":
        """The slice at these values."""
        derived, numbers = self.derived.fixing(values)
        whole = self.substituted(numbers)
        return Measure(
            {name: ends for name, ends in self.ranges.items() if name not in values},
            tuple(part for part in whole.parts if part.names),
            tuple(cut for cut in whole.cuts if cut.names),
            derived,
            self.assumed - set(values),
        )

    def within(self, cuts: Iterable[Cut], derived: Derived) -> "Measure":
        """With further cuts, which may name those derived parameters."""
        ranges, kept = dict(self.ranges), list(self.cuts)
        for cut in cuts:
            if (name := cut.names[0]) in ranges and cut.is_bound_on(name):
                lower, upper = cut.ends_of(name).clip(*ranges[name]).tolist()
                ranges[name] = lower, upper
            elif cut not in kept:
                kept.append(cut)
        more = {n: f for n, f in derived.items() if n not in self.derived and n not in ranges}
        derived = Derived({**self.derived, **more})
        return replace(self, ranges=ranges, cuts=tuple(kept), derived=derived).tidied()

    def tidied(self) -> "Measure":
        """Without the derived parameters that nothing names."""
        users: list[Part | Cut] = [*self.parts, *self.cuts]
        return replace(self, derived=self.derived.only(n for each in users for n in each.names))

    def only(self, names: Collection[str]) -> "Measure":
        """These parameters, with the parts and cuts that depend on no others."""
        chosen = set(names)
        return Measure(
            {name: self.ranges[name] for name in sorted(chosen & self.ranges.keys())},
            tuple(part for part, roots in self._rooted if roots <= chosen),
            tuple(cut for cut in self.cuts if self.roots_of(cut) <= chosen),
            self.derived,
            self.assumed & chosen,
        ).tidied()

    def pieces(self) -> list["Measure"]:
        """The independent priors of which it is the product."""
        users: list[Part | Cut] = [*self.parts, *self.cuts]
        groups = linked([*({name} for name in self.ranges), *map(self.roots_of, users)])
        return [self.only(group) for group in groups]

    def recordable(self) -> "Measure":
        """With a description in place of each part that a file cannot hold."""
        parts = []
        for part in self.parts:
            prior = getattr(part.density, "prior", FLAT)
            if part.is_given or prior.custom is not None or prior.fault:
                part = Part(Unknown(str(part), "further"), part.inputs)
            parts.append(part)
        return replace(self, parts=tuple(parts))


def linked(sets: Iterable[set[str]]) -> list[set[str]]:
    """The unions of those sets that overlap, directly or by way of others."""
    group_of: dict[str, set[str]] = {}
    for names in sets:
        group = names.union(*(group_of[name] for name in names if name in group_of))
        group_of.update(dict.fromkeys(sorted(group), group))
    return list({id(group): group for group in group_of.values()}.values())
