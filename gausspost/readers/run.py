"""What every reader gives: a description of a run, and a way to load some of its columns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..errors import GaussPostError, option
from ..notes import Note, as_notes, warn
from ..numerics.arrays import Array
from ..parameters.names import Bound
from ..samples.origin import Origin

Columns = list[Array]
Loader = Callable[[list[int]], list[Columns]]
"""From column numbers to those columns of each chain. Views will do: nobody writes to them."""


class Parsed(Columns):
    """The columns of a table that nobody else holds, so that it can be freed as it is copied."""

    def __init__(self, table: Array) -> None:
        super().__init__(table.T)
        self.table = table


class Order(Enum):
    """What the order of the rows means, which decides how a burn-in is looked for."""

    CHAINS = auto()
    WALKERS = auto()
    SETTLED = auto()  # Markov chains whose warm-up is already gone
    INDEPENDENT = auto()
    GRID = auto()
    UNKNOWN = auto()


class Formula(NamedTuple):
    """Weights or ln P, as a function of some numbered columns."""

    columns: Sequence[int]
    function: Callable[..., Array]

    @classmethod
    def linear(cls, column: int, factor: float = 1.0, offset: float = 0.0) -> "Formula":
        return cls([column], lambda values: factor * values + offset)


@dataclass(frozen=True)
class Options:
    """The options of `read` that bear on how a source is parsed."""

    names: Sequence[str] | Mapping[str, str] | None = None
    weights: Any = None
    log_post: Any = None
    format: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    group: str | None = None


@dataclass
class Notes:
    """What was dropped or assumed. `doubt` is for what the user must not miss."""

    lines: list[Note] = field(default_factory=list)
    quiet: bool = False

    @property
    def codes(self) -> set[str]:
        return {line.code for line in self.lines}

    def add(self, line: str) -> None:
        if line not in self.lines:
            self.lines += as_notes([line])

    def doubt(self, code: str, line: str) -> None:
        if line not in self.lines:
            self.lines.append(Note(code, line))
            if not self.quiet:
                warn(self.lines[-1])


@dataclass
class Run:
    """A source before its rows are loaded."""

    names: list[str]
    """Every column, parameter or not."""
    load: Loader
    origin: Origin
    order: Order = Order.UNKNOWN
    weights: Formula | None = None
    log_post: Formula | None = None
    """At temperature 1, whatever the temperature of the run."""
    temperature: float = 1.0
    cooling: Formula | None = None
    """The source's own ln P if the run is tempered, whatever the user gives in its place."""
    bookkeeping: set[str] = field(default_factory=set)
    """Columns that are not parameters."""
    derived: set[str] = field(default_factory=set)
    doubtful: set[str] = field(default_factory=set)
    """Columns taken as parameters, though named as weights or densities often are."""
    periodic: set[str] = field(default_factory=set)
    labels: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, Bound] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    vectors: dict[str, list[str]] = field(default_factory=dict)
    """The columns of each array-valued variable."""
    step_major: bool = False
    """Whether the source holds all walkers of one step before the next step."""
    adapting: list[int] = field(default_factory=list)
    """For each chain, the leading rows that the sampler marked as warm-up. Set by `load`."""
    regrouped: np.ndarray | None = None
    """The source's row for each loaded row, if a column sorted them into chains. Set by `load`."""
    first_rows: Array | None = None
    """The top of every column, where `load` would be slow."""
    named: bool = False
    """Whether the reader has already used the user's list of names."""
    stamp: str = ""
    """What our own exported draws carry of the fit behind them."""
    screened: bool = False
    """Whether it has been read before, so that nothing is to be dropped or said again."""

    @classmethod
    def of(cls, names: list[str], table: Columns, origin: Origin) -> "Run":
        """One chain that is already in memory."""
        return cls(names, lambda columns: [[table[column] for column in columns]], origin)

    def first(self, names: Sequence[str]) -> Array:
        """The first rows of some columns."""
        columns = [self.names.index(name) for name in names]
        if self.first_rows is not None:
            return self.first_rows[:, columns]
        return np.column_stack([values[:200] for values in self.load(columns)[0]]).astype(float)

    def whole(self, names: Sequence[str], most: int | None = None) -> Array:
        """Some columns of all chains, or about ``most`` of their rows."""
        chains = self.load([self.names.index(name) for name in names])
        step = 1 + sum(len(chain[0]) for chain in chains) // most if most else 1
        parts = [np.column_stack([values[::step] for values in chain]) for chain in chains]
        return np.concatenate(parts, dtype=float)

    def some(self, names: Sequence[str]) -> Array:
        return self.whole(names, 2000 + 10 * len(names))

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.names if name not in self.bookkeeping]

    @property
    def fixed(self) -> Mapping[str, float]:
        return self.origin.fixed

    def state(self, **facts: Any) -> None:
        """Change some fields of the origin."""
        self.origin = replace(self.origin, **facts)

    def fix(self, values: Mapping[str, float]) -> None:
        self.state(fixed={**self.fixed, **values})

    def set_temperature(self, stated: Any) -> None:
        """Take the stored ln P to have been divided by a temperature."""
        try:
            temperature = 1.0 if stated is None else float(stated)
        except (TypeError, ValueError):
            temperature = np.nan
        if not 0 < temperature < np.inf:
            raise GaussPostError(
                f"{self.origin.source} states a temperature of {stated!r}; it must be positive"
            )
        self.adjust_log_post(factor=temperature / self.temperature)
        self.temperature = temperature

    def adjust_log_post(self, factor: float = 1.0, offset: float = 0.0) -> None:
        if self.log_post is not None:
            columns, stored = self.log_post
            self.log_post = Formula(columns, lambda *values: factor * stored(*values) + offset)

    def rename(self, new: Mapping[str, str]) -> None:
        def to(name: str) -> str:
            return new.get(name, name)

        self.names = [to(name) for name in self.names]
        for group in ("bookkeeping", "derived", "doubtful", "periodic"):
            setattr(self, group, {to(name) for name in getattr(self, group)})
        self.labels = {to(name): label for name, label in self.labels.items()}
        self.bounds = {to(name): bound for name, bound in self.bounds.items()}
        self.aliases = {alias: to(name) for alias, name in self.aliases.items()}
        self.vectors = {key: [to(name) for name in names] for key, names in self.vectors.items()}
        self.origin = self.origin.renamed(new)


def numbered(count: int) -> list[str]:
    """Names for columns that have none."""
    return [f"x{column}" for column in range(count)]


def finite(value: Any) -> float | None:
    """A finite number, or None. Text will do, since YAML leaves 1e-3 as text."""
    try:
        usable = np.ndim(value) == 0 and not isinstance(value, bool) and math.isfinite(float(value))
    except (TypeError, ValueError, OverflowError):
        return None
    return float(value) if usable else None


def from_log(log_weights: Array) -> Array:
    """Weights with a maximum of 1."""
    finite = np.isfinite(log_weights)
    return np.exp(log_weights - (log_weights[finite].max() if finite.any() else 0.0))


def not_a_posterior(source: str, sampler: str) -> GaussPostError:
    return GaussPostError(
        f"{source} was written by {sampler} sampler, whose rows are not known to be samples of "
        f"the posterior; pass {option('weights')} that make them so, or "
        f"{option('weights', False)} to take them as they are"
    )


def listed(names: Sequence[Any], most: int = 6) -> str:
    """A few items for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
