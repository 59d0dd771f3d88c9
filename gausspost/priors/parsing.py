"""The one reading of ``prior=``, and what it makes of the prior that a run's files state."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import GaussPostError, option
from ..notes import Note
from ..numerics.arrays import Array
from ..parameters.names import as_bounds, columns_of, ends_of, overlap
from .integrals import Implied
from .measure import Measure, Part
from .prior import FLAT, Prior
from .terms import Function, Term, is_function_with_names


@dataclass(frozen=True)
class Given:
    """What the user says of one run's prior."""

    singles: Mapping[str, Prior] = field(default_factory=dict)
    """Each is cut to the run's range, or to its entry in ``ranges``."""
    ranges: Mapping[str, Array] = field(default_factory=dict)
    """From pairs ``(lower, upper)``, which stand in place of the range that the files state."""
    joint: Term | None = None
    """A log density of several parameters."""

    def only(self, names: Collection[str]) -> "Given":
        """The priors of single parameters, for these."""
        return Given({n: p for n, p in self.singles.items() if n in names}, self.ranges)


def parse_prior(
    given: Any, names: Sequence[str], vectorized: bool, fitted: Callable[[Any], Term | None]
) -> Given:
    """``fitted`` gives the density of a Posterior or of its path, and None for anything else."""
    if given is None:
        return Given()
    if isinstance(given, str) and given == "uniform":
        return Given(dict.fromkeys(names, FLAT))
    if isinstance(given, Mapping):
        columns_of(given, names)
        pairs = {name: each for name, each in given.items() if isinstance(each, tuple | list)}
        singles = {n: FLAT if n in pairs else _single(n, each) for n, each in given.items()}
        pairs |= getattr(given, "widened", {})  # a Posterior's prior knows its own ranges
        return Given(singles, {n: ends_of(p) for n, p in as_bounds(pairs, list(pairs)).items()})
    if (density := fitted(given)) is not None:
        return Given(joint=density)
    if is_function_with_names(given) or (callable(given) and not hasattr(given, "logpdf")):
        return Given(joint=Function.of(given, vectorized))
    shown = repr(given) if isinstance(given, str) else f"a {type(given).__name__}"
    raise GaussPostError(
        f"{shown} is not a prior; give "
        '"uniform", {name: scipy distribution or (lower, upper)}, a function that '
        f"returns its log, or a Posterior fitted to samples of it"
    )


def _single(name: str, given: Any) -> Prior:
    return FLAT if isinstance(given, str) and given == "uniform" else Prior.of(name, given)


def restated(measure: Measure, given: Given, periods: Mapping[str, float]) -> Measure:
    """A run's prior with what the user says in place of what its files do. Its cuts stay."""
    singles = given.only(measure.ranges).singles
    covered = set(given.joint.names) if given.joint else set()
    ranges, parts = dict(measure.ranges), []
    for part in measure.parts:
        roots, kind = measure.roots_of(part), part.unknown and part.unknown.kind
        is_of_cut = kind == "cut" or (
            isinstance(part.density, Implied) and not part.density.changes_variables
        )
        is_said = roots <= set(singles) and not is_of_cut
        if not (is_said or roots <= covered or (kind == "further" and roots & covered)):
            parts.append(part)
    for name, shape in singles.items():
        period = periods.get(name)
        if not shape.is_flat:
            parts.append(Part.shaped(name, shape, period))
        if name in given.ranges or shape.is_flat or not period:
            ends = given.ranges.get(name, overlap(name, [np.array(ranges[name]), shape.support]))
            ranges[name] = float(ends[0]), float(ends[1])
    parts += [Part.on(given.joint, given.joint.names)] if given.joint else []
    assumed = measure.assumed - set(singles) - covered
    return replace(measure, ranges=ranges, parts=tuple(parts), assumed=assumed).tidied()


def contradictions(measure: Measure, given: Given, title: str) -> list[Note]:
    """``prior=`` describes the old run, and is easily mistaken for a way to add a new prior."""
    return [
        Note(
            "prior-conflict",
            f"{title} states a flat prior on {name}, but {option('prior')} says that it was "
            f"{shape}, which is used; to add a new prior, pass {{{name!r}: distribution}} as "
            f"a factor, and for runs with different priors, give {option('prior')} a list",
            [name],
        )
        for name, shape in given.only(measure.ranges).singles.items()
        if not shape.is_flat and name not in measure.assumed and not measure.parts_on([name])
    ]
