"""What combining needs to know of each run, and the checks that runs speak of the same things."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError, rename_option
from ...fitting.cuts import log_prior_share
from ...notes import Note
from ...numerics.arrays import Mask
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...parameters.names import (
    Bound,
    ends_of,
)
from ...samples.chain import Chain, origin_of
from ...samples.origin import Origin

Renames = Mapping[str, str]


@dataclass(frozen=True)
class Run:
    title: str
    bounds: Mapping[str, Bound]
    periodic: Sequence[str]
    derived: Sequence[str]
    origin: Origin
    active_bounds: Mapping[str, Mask]
    """For the lower and upper bound of each parameter of a fit, whether the samples reached it."""
    cuts: Sequence[Cut] = ()
    functions: Derived = Derived()
    """The derived parameters that the cuts may name."""

    @classmethod
    def of(cls, source: FlowDensity | Chain, title: str) -> "Run":
        if isinstance(source, Chain):
            derived, origin, active = source.derived, origin_of(source), {}
        else:
            derived, origin = list(source.record.derived), source.record.origin
            active = dict(zip(source.names, source.active_bounds, strict=True))
        title = f"{title} ({origin.source})"
        run = cls(title, source.bounds, source.periodic, derived, origin, active)
        if isinstance(source, Chain):
            return run
        return replace(run, cuts=source.support.cuts, functions=source.derived)

    def log_prior_share(
        self, own: Mapping[str, Any], at: Mapping[str, float] | None = None
    ) -> float:
        """ln of the share of its priors ``own`` within its cuts, ``at`` some values; or NaN."""
        priors = {
            name: (each.shape, each.ends) for name, each in own.items() if not each.is_implied
        }
        return log_prior_share(self.cuts, self.functions, {**priors, **(at or {})})

    @property
    def names(self) -> list[str]:
        return list(self.bounds)


def check_periods(runs: Sequence[Run]) -> None:
    for one, other in combinations(runs, 2):
        for name in {*one.periodic, *other.periodic} & {*one.names} & {*other.names}:
            circle, arc = (one, other) if name in one.periodic else (other, one)
            (lower, upper), (low, high) = (ends_of(run.bounds[name]) for run in (circle, arc))
            slack = 1e-5 * (upper - lower)
            if low < lower - slack or high > upper + slack:
                raise GaussPostError(
                    f"the periodic parameter {name!r} covers {circle.bounds[name]} in "
                    f"{circle.title} but {arc.bounds[name]} in {arc.title}; bring the samples of "
                    "one into the other's range and fit them again"
                )


def naming_doubts(titles: Sequence[str], names: Sequence[Sequence[str]]) -> list[Note]:
    """Factors that share nothing with the rest, and names that differ only in their spelling."""
    doubts, linked, reached = [], {0}, set(names[0])
    while joining := {k for k, own in enumerate(names) if reached & set(own)} - linked:
        linked |= joining
        reached.update(name for k in joining for name in names[k])
    if apart := [k for k in range(len(names)) if k not in linked]:
        doubts.append(
            Note(
                "misnamed",
                f"{titles[apart[0]]} shares no parameter with {titles[0]}, so neither constrains "
                f"the other: one has {', '.join(names[apart[0]])}, the other "
                f"{', '.join(names[0])}. They are probably misnamed; match them with "
                f"{rename_option()}",
            )
        )
    everything = dict.fromkeys(name for own in names for name in own)
    for one, other in combinations(everything, 2):
        if plain_name(one) == plain_name(other) and not any(
            {one, other} <= set(own) for own in names
        ):
            doubts.append(
                Note(
                    "misnamed",
                    f"{one!r} and {other!r} are taken for different parameters; if they are one, "
                    f"in the same units, pass rename={{{other!r}: {one!r}}}",
                    [one, other],
                )
            )
    return doubts


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition("--")[2]).casefold() or name


def omission_doubts(runs: Sequence[Run]) -> list[Note]:
    """A product of marginals is wrong unless they keep all that the runs have in common."""
    doubts = []
    for one, other in combinations(runs, 2):
        own, others = ([*(run.origin.sampled or ()), *run.names] for run in (one, other))
        both = {*one.names} & {*other.names}
        if lost := [name for name in dict.fromkeys(own) if name in others and name not in both]:
            doubts.append(
                Note(
                    "omitted-parameter",
                    f"{one.title} and {other.title} both varied {', '.join(lost)}, which not both "
                    "keep; a parameter that was integrated out takes a separate value in each run, "
                    "so this is their joint posterior only if that is meant. Keep it in both fits",
                    lost,
                )
            )
    return doubts
