"""The priors and the limits that the factors of a product bring to it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...density.deriving import independent
from ...density.flow_density import FlowDensity
from ...errors import GaussPostError, option
from ...notes import Note
from ...numerics.arrays import Array
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...parameters.names import as_bounds, overlap
from ...parameters.ranges import period_of, range_of, rescaling
from ...priors.counting import RunsPrior
from ...priors.measure import OPEN, Part
from ...priors.parsing import Given
from ...priors.prior import Prior
from ...priors.terms import Term, is_function_with_names
from ..marginalise import marginal
from ..run_prior import Source, as_given, given_prior
from .naming import Renames


@dataclass
class Statement:
    """What the runs' files and ``prior=`` say between them."""

    runs: list[RunsPrior] = field(default_factory=list)
    chosen: list[Part] = field(default_factory=list)
    """A prior of several parameters that all the runs had."""
    unheld: dict[str, tuple[Prior, Array]] = field(default_factory=dict)
    """Those given for parameters that no run has, each with its range."""
    doubts: list[Note] = field(default_factory=list)


def state_priors(
    sources: Sequence[Source],
    titles: Sequence[str],
    prior: Any,
    names: Sequence[str],
    renames: Sequence[Renames],
    vectorized: bool,
) -> Statement:
    """``names`` are all the joint's parameters, and ``renames`` has an entry for each run."""
    is_common = not isinstance(prior, list | tuple) or is_function_with_names(prior)
    priors = [prior] * len(sources) if is_common else list(prior)
    if len(priors) != len(sources):
        raise GaussPostError(
            f"prior has {len(priors)} entries for {len(sources)} runs; give one for all, or one "
            "for each posterior, with None to use what its files state"
        )
    if is_common := all(each is priors[0] for each in priors):
        renames = [{old: new for each in renames for old, new in each.items()}] * len(sources)
    statement, marginals = Statement(), _Marginals()
    held = {name for source in sources for name in source.names}
    for source, title, said, rename in zip(sources, titles, priors, renames, strict=True):
        given = given_prior(said, names, vectorized)
        whole = given.joint.renamed(rename) if isinstance(given.joint, FlowDensity) else given.joint
        own = whole and marginals.of(whole, said, source.names, required=not is_common)
        measure, doubts = as_given(source, title, replace(given, joint=own))
        statement.runs.append(RunsPrior(title, measure))
        statement.doubts += doubts
        statement.unheld |= {n: _with_range(n, given) for n in given.singles if n not in held}
    if is_common and whole is not None and (term := marginals.of(whole, said, held, True)):
        statement.chosen = [Part.on(term, term.names)]
    return statement


def _with_range(name: str, given: Given) -> tuple[Prior, Array]:
    return given.singles[name], given.ranges.get(name, given.singles[name].support)


class _Marginals:
    """Marginalises given priors to each run's parameters.

    Equal results are the same object, so that they cancel in the product.
    """

    def __init__(self) -> None:
        self.made: dict[tuple[int, tuple[str, ...], tuple[str, ...]], Term] = {}

    def of(self, whole: Term, source: Any, held: Collection[str], required: bool) -> Term | None:
        names = tuple(name for name in whole.names if name in held)
        if not names and not required:
            return None
        if (key := (id(source), tuple(whole.names), names)) not in self.made:
            self.made[key] = cut_down_to(whole, held)
        return self.made[key]


def cut_down_to(prior: Term, held: Collection[str]) -> Term:
    """A prior of several parameters, for a run that has these. A fit may have them as derived."""
    if isinstance(prior, FlowDensity):
        names = independent(prior, [name for name in prior.all_names if name in held])
        if names:
            return marginal(prior, names)
    elif set(prior.names) <= set(held):
        return prior
    missing = [name for name in prior.names if name not in held]
    raise GaussPostError(
        f"the prior depends on {', '.join(missing)}, which a posterior of {', '.join(held)} lacks; "
        f"give {option('prior')} a list with each posterior's own prior"
    )


def common_limits(
    limits: Sequence[Mapping[str, Any]], names: Sequence[str], derived: Derived
) -> tuple[dict[str, Array], list[Cut]]:
    """Where all of some ``{name: (lower, upper)}`` hold: a box, and cuts on the derived names."""
    each: dict[str, list[Array]] = {name: [np.array(OPEN)] for name in (*names, *derived)}
    for own in limits:
        for name, ends in own.items():
            each[name].append(np.asarray(ends, dtype=float))
    left = {}
    for name in (name for name in derived if len(each[name]) > 1 and derived.roots_of([name])):
        ends = overlap(name, each[name])
        if scaling := rescaling(derived.formula_of(name)):
            each[scaling[0]].append(np.sort((ends - scaling[1]) / scaling[2]))
        else:
            left[name] = ends
    box = {name: overlap(name, each[name]) for name in names}
    bounds, cuts = as_bounds(box, names), []
    for name, ends in left.items():
        natural = range_of(name, derived, bounds)
        slack = 1e-5 * np.ptp(natural) if period_of(name, derived, bounds, ()) is not None else 0.0
        if (
            is_tighter := np.array([ends[0] > natural[0] + slack, ends[1] < natural[1] - slack])
        ).any():
            cuts.append(Cut.between(name, np.where(is_tighter, ends, OPEN)))
    return box, cuts
