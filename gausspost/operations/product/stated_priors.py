"""Each run's prior, from its files and from the user's ``prior=``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError, option
from ...notes import Note
from ...numerics.arrays import Array
from ...parameters.names import ends_of, overlap
from ...posterior import Posterior, density_of
from ...priors.parsing import Given, parse_prior
from ...priors.prior import FLAT, Prior
from ...priors.terms import Function, Term, is_function_with_names
from ..marginalise import marginal
from .runs import Renames, Run


@dataclass(frozen=True, eq=False)
class Own:
    """One run's prior on one parameter."""

    name: str
    title: str
    ends: Array
    shape: Prior = FLAT
    is_stated: bool = False
    is_implied: bool = False
    """Whether the parameter is derived, so that its prior follows from others and is unknown."""
    is_given: bool = False
    """Whether it comes from the user, and not from the files."""

    def log_mass(self, ends: Array) -> float:
        """ln of the integral of its shape; not finite if that is unknown."""
        return np.nan if self.is_implied else self.shape.log_mass(ends)

    def log_prob(self, values: Array) -> Array:
        if not np.isfinite(log_mass := self.log_mass(self.ends)):
            cause = "it is derived" if self.is_implied else "it lacks the two bounds of a flat one"
            raise GaussPostError(
                f"the prior of {self.name!r} is not known: {cause}; pass prior={{{self.name!r}: "
                "(lower, upper)}, a frozen scipy.stats distribution in place of the pair, or a "
                "Posterior fitted to samples of the prior"
            )
        inside = (self.ends[0] <= values) & (values <= self.ends[1])
        return np.where(inside, self.shape.log_pdf(values) - log_mass, -np.inf)


@dataclass(frozen=True, eq=False)
class Block:
    """A prior that was given as a function or a Posterior, over some of its parameters."""

    term: Term
    source: Any
    box: Mapping[str, Array]

    @property
    def is_normalised(self) -> bool:
        return isinstance(self.term, FlowDensity)

    @property
    def title(self) -> str:
        kind = self.term.title if isinstance(self.term, Function) else "the fitted prior"
        return f"{kind} on {', '.join(self.term.names)}"


@dataclass
class Statement:
    own: list[dict[str, Own]] = field(default_factory=list)
    """For each run, the parameters that none of its blocks covers."""
    blocks: list[Block] = field(default_factory=list)
    has_block: list[bool] = field(default_factory=list)
    common: Block | None = None
    """The block that all runs had, over all the parameters that they hold between them."""
    unheld: dict[str, Own] = field(default_factory=dict)
    """Priors given for parameters that no run has."""
    doubts: list[Note] = field(default_factory=list)

    def log_prob(self, values: Mapping[str, Array]) -> Array:
        """ln of the normalised prior of a lone run."""
        parts = [own.log_prob(values[name]) for name, own in self.own[0].items()]
        for block in self.blocks:
            parts.append(
                block.term.log_prob(np.column_stack([values[n] for n in block.term.names]))
            )
        return np.sum(parts, axis=0)


def state_priors(
    runs: Sequence[Run],
    prior: Any,
    names: Sequence[str],
    renames: Sequence[Renames],
    vectorized: bool = False,
) -> Statement:
    """``names`` are all the joint's parameters, and ``renames`` has an entry for each run."""
    is_common = not isinstance(prior, list | tuple) or is_function_with_names(prior)
    sources = [prior] * len(runs) if is_common else list(prior)
    if len(sources) != len(runs):
        raise GaussPostError(
            f"prior has {len(sources)} entries for {len(runs)} runs; give one for all, or one for "
            "each posterior, with None to use what its files state"
        )
    if is_common:
        renames = [{old: new for each in renames for old, new in each.items()}] * len(runs)
    statement, parts = Statement(), _Parts()
    held = {name: bound for run in runs for name, bound in run.bounds.items()}
    for run, source, rename in zip(runs, sources, renames, strict=True):
        given = parse_prior(source, names, vectorized, _fitted)
        whole = given.joint.renamed(rename) if isinstance(given.joint, FlowDensity) else given.joint
        block = whole and parts.block(whole, source, run.bounds, required=not is_common)
        covered = block.term.names if block else ()
        statement.blocks += [block] if block else []
        statement.has_block.append(block is not None)
        own = {n: _own(run, n, given, statement.doubts) for n in run.names if n not in covered}
        statement.own.append(own)
        for name in given.singles.keys() - held.keys():
            statement.unheld[name] = _given_own(name, "", ends_of((None, None)), given)
    if is_common and whole is not None:
        statement.common = parts.block(whole, prior, held, required=True)
    return statement


def _fitted(given: Any) -> FlowDensity | None:
    is_path = isinstance(given, PathLike) or (isinstance(given, str) and not given.isalpha())
    return density_of(given) if is_path or isinstance(given, Posterior) else None


def _given_own(name: str, title: str, bounds: Array, given: Given) -> Own:
    shape = given.singles[name]
    ends = given.ranges.get(name, overlap(name, [bounds, shape.support]))
    return Own(name, title, ends, FLAT if shape.is_flat else shape, is_stated=True, is_given=True)


def _own(run: Run, name: str, given: Given, doubts: list[Note]) -> Own:
    bounds, stated = ends_of(run.bounds[name]), run.origin.priors.get(name)
    if name not in given.singles:
        shape = FLAT if stated is None or stated.is_flat else stated
        is_implied = name in run.derived and stated is None
        return Own(name, run.title, bounds, shape, stated is not None, is_implied)
    own = _given_own(name, run.title, bounds, given)
    if not own.shape.is_flat and stated is not None and stated.is_flat:
        text = (
            f"{run.title} states a flat prior on {name}, but {option('prior')} says that it was "
            f"{own.shape}, which is used; to add a new prior, pass {{{name!r}: distribution}} as "
            f"a factor, and for runs with different priors, give {option('prior')} a list"
        )
        doubts.append(Note("prior-conflict", text, [name]))
    beyond = (own.ends - bounds) * [-1, 1] > 0 if name in given.ranges else False
    for bound in bounds[beyond & run.active_bounds.get(name, np.zeros(2, dtype=bool))]:
        text = (
            f"the prior on {name} reaches past {bound:g}, where the samples of {run.title} end at "
            "a bound, so the posterior lacks its mass beyond; give the range that the run had"
        )
        doubts.append(Note("prior-conflict", text, [name]))
    return own


class _Parts:
    """Cuts priors down to a run's parameters. Equal parts are one object, so that they cancel."""

    def __init__(self) -> None:
        self.made: dict[tuple[int, tuple[str, ...], tuple[str, ...]], Term] = {}

    def block(
        self, whole: Term, source: Any, bounds: Mapping[str, Any], required: bool
    ) -> Block | None:
        names = tuple(name for name in whole.names if name in bounds)
        if not names and not required:
            return None
        if not names or (isinstance(whole, Function) and len(names) < len(whole.names)):
            missing = [name for name in whole.names if name not in names]
            raise GaussPostError(
                f"the prior depends on {', '.join(missing)}, which a posterior of "
                f"{', '.join(bounds)} lacks; give {option('prior')} a list with each posterior's "
                "own prior"
            )
        if (key := (id(source), tuple(whole.names), names)) not in self.made:
            self.made[key] = marginal(whole, names) if isinstance(whole, FlowDensity) else whole
        return Block(self.made[key], source, {name: ends_of(bounds[name]) for name in names})
