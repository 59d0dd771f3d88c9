"""One set of coordinates for factors that each came with their own.

The joint samples the parameters of one posterior, the host, and those of the others that cannot be
computed from them. Every other name that a factor takes is *linked*: a derived parameter there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...density.flow_density import FlowDensity
from ...density.record import Record
from ...errors import GaussPostError, rename_option
from ...notes import Note, info
from ...parameters import codes
from ...parameters.derived import Derived, Function
from ...parameters.formula import Formula
from ...parameters.learned import Learned
from ...parameters.names import Bound, ends_of
from ...parameters.ranges import period_of, range_of, wrapping


@dataclass(frozen=True)
class Party:
    """What aligning needs to know of one factor."""

    title: str
    names: Sequence[str]
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    """What the user says that some of its names are, in terms of the others'."""
    record: Record | None = None
    """None for a function or a measurement."""
    derived: Derived = Derived()
    typical: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, Bound] = field(default_factory=dict)
    periodic: Sequence[str] = ()

    @classmethod
    def of(cls, post: FlowDensity, title: str, formulas: Mapping[str, Formula]) -> "Party":
        x = post.columns(post.sample(15, 0), post.all_names)
        x.sort(axis=0)
        typical = dict(zip(post.all_names, x[7].tolist(), strict=True))
        facts = post.record, post.derived, typical, post.bounds, post.periodic
        return cls(title, post.names, formulas, *facts)

    @property
    def meanings(self) -> dict[str, str]:
        """What each name means in its code, unless its values make that implausible."""
        stated = self.record.meanings_of([*self.names, *self.derived]) if self.record else {}
        return {
            name: meaning
            for name, meaning in stated.items()
            if name not in self.typical or codes.is_plausible(meaning, self.typical[name])
        }

    @property
    def constants(self) -> dict[str, float]:
        """The fixed quantities that the relations between the others need."""
        if self.record is None:
            return {}
        fixed = self.record.origin.fixed
        return {each: fixed[name] for name, each in self.record.fixed_model.items()}


@dataclass
class Space:
    sampled: list[str] = field(default_factory=list)
    derived: Derived = Derived()
    meanings: dict[str, str] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    renames: dict[int, dict[str, str]] = field(default_factory=dict)
    """For each factor, in the order taken: its names that the joint spells otherwise."""
    own: dict[int, list[str]] = field(default_factory=dict)
    """For each factor, the sampled parameters that it brought."""
    bounds: dict[str, Bound] = field(default_factory=dict)
    periodic: list[str] = field(default_factory=list)
    """These two are of the sampled parameters, as the factor that brought each has them."""
    code: str = ""
    notes: list[Note] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.sampled or name in self.derived

    @property
    def host(self) -> int:
        return next(iter(self.renames))

    def express(self, meaning: str) -> Formula | None:
        ordered = {
            n: self.meanings[n] for n in (*self.sampled, *self.derived) if n in self.meanings
        }
        return codes.express(meaning, ordered, self.constants) if meaning else None

    def fix(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self.derived = self.derived.adding(name, Formula.constant(value))
            if meaning := codes.meaning_in("", name):
                self.meanings[name] = meaning

    def add(self, k: int, party: Party) -> None:
        self.renames[k], meanings = {}, party.meanings
        if party.record is None and self.meanings:  # a user writes in the words of the runs
            meanings = {name: codes.meaning_in(self.code, name) for name in party.names}
        # Its names are looked up among the others', and never among its own.
        found = {name: self._find(name, meanings.get(name, ""), party) for name in party.names}
        self.own[k], matched = [], []
        for name, formula in found.items():
            formula = formula and self._in_its_period(name, formula, party)
            new = formula and formula.bare_name
            if not new or new in self.renames[k].values() or (new != name and new in party.names):
                new = self._unused(name, k)
                if formula is None:
                    self.own[k].append(new)
                    self.bounds[new] = party.bounds.get(name, (None, None))
                    self.periodic += [new] * (name in party.periodic)
                else:
                    self.derived = self.derived.adding(new, formula)
                if meanings.get(name) and name not in party.formulas:
                    self.meanings[new] = meanings[name]
            if formula and formula.bare_name != name:
                matched.append(f"{name} = {formula}")
            elif name in self.derived and self.derived[name].names:
                matched.append(f"{name} = the derived {name}")
            if new != name:
                self.renames[k][name] = new
        self.sampled += self.own[k]
        if matched:
            self.notes.append(info(f"matched in {party.title}: {', '.join(matched)}"))
        self._add_derived(k, party)
        self.constants = party.constants | self.constants
        self.code = self.code or (party.record.code if party.record else "")

    def _find(self, name: str, meaning: str, party: Party) -> Formula | None:
        if formula := party.formulas.get(name):
            spelt = {
                n: self._find(n, codes.meaning_in(self.code, n), Party("", ()))
                for n in formula.names
            }
            if missing := [n for n, found in spelt.items() if found is None]:
                raise GaussPostError(
                    f"{name} = {formula} needs {missing[0]}, which no other factor has; a formula "
                    f"in {rename_option()} gives the old name in terms of the others' parameters"
                )
            return formula.substituted({n: found for n, found in spelt.items() if found})
        is_other = party.record and meaning and self.meanings.get(name, meaning) != meaning
        return Formula.named(name) if name in self and not is_other else self.express(meaning)

    def _in_its_period(self, name: str, formula: Formula, party: Party) -> Formula:
        """Shift an angle into a run's own period, which may start elsewhere than the joint's."""
        if name not in party.bounds or not self.derived.roots_of(formula.names):
            return formula
        derived, own = self.derived.adding("", formula), ends_of(party.bounds[name])
        reach = range_of("", derived, self.bounds)
        if name in party.periodic:
            # One name is one parameter, whose two periods may differ by rounding.
            slack = 1e-5 * np.ptp(own) * (formula.bare_name in self.sampled)
            is_within = own[0] - slack <= reach[0] and reach[1] <= own[1] + slack
            return formula if is_within else wrapping(formula, own)
        circle = period_of("", derived, self.bounds, self.periodic)
        if circle is None:
            return formula
        period = np.ptp(circle)
        if circle[0] - 1e-5 * period <= own[0] and own[1] <= circle[1] + 1e-5 * period:
            return formula
        centre = own.mean() if np.ptp(own) <= period else party.typical[name]
        return wrapping(formula, centre + period * np.array([-0.5, 0.5]))

    def _unused(self, name: str, k: int) -> str:
        while name in self:
            name = f"{name}_{k + 1}"
        return name

    def _add_derived(self, k: int, party: Party) -> None:
        """Its derived parameters, where the joint lacks them or has them less precisely."""
        rename, meanings = dict(self.renames[k]), party.meanings
        for name, function in party.derived.items():
            if name in rename.values():
                continue
            function = function.substituted({n: Formula.named(new) for n, new in rename.items()})
            if not all(each in self for each in function.names):
                continue
            meaning = meanings.get(name)
            twin = next((n for n, m in self.meanings.items() if m == meaning and n in self), name)
            if meaning and self.meanings.get(twin, meaning) != meaning:
                twin = self._unused(name, k)
            if twin not in self:
                self.derived = self.derived.adding(twin, function, party.derived.label_of(name))
                self.meanings |= {twin: meaning} if meaning else {}
            elif self._is_better(function, twin):
                self.derived = self.derived.adding(twin, function, self.derived.label_of(twin))
            rename[name] = twin

    def _is_better(self, function: Function, name: str) -> bool:
        old = self.derived.get(name)
        if not (isinstance(old, Learned) and isinstance(function, Learned)):
            return False
        same = set(old.names) ^ set(function.names) <= set(self.own[self.host])
        return (
            same and set(function.names) <= set(self.sampled) and function.residual < old.residual
        )


def align(parties: Sequence[Party], fixed: Mapping[str, float] | None = None) -> Space:
    """Choose the joint's coordinates: those of the posterior that leaves fewest parameters."""
    runs = [k for k, party in enumerate(parties) if party.record is not None]
    # Those with formulas need the others' names first; and functions need everyone's.
    order = sorted(range(len(parties)), key=lambda k: (bool(parties[k].formulas), k not in runs))
    hosts = sorted(runs, key=lambda k: -len(parties[k].names))
    if not any(party.derived or party.meanings or party.formulas for party in parties):
        hosts = runs[:1]
    # Among many factors of one kind, the first serves as well as any other.
    kinds = {
        (len(p.names), p.record and p.record.code, tuple(p.derived), bool(p.formulas)): k
        for k in hosts[::-1]
        for p in [parties[k]]
    }
    hosts = hosts if len(hosts) < 6 else [k for k in hosts if k in kinds.values()]
    spaces, refusals = [], []
    for host in hosts:
        space = Space()
        space.fix(fixed or {})
        try:
            for k in [host, *(k for k in order if k != host)]:
                space.add(k, parties[k])
        except GaussPostError as refusal:
            refusals.append(refusal)
        else:
            spaces.append(space)
    if not spaces:
        raise refusals[0]
    return min(spaces, key=lambda space: len(space.sampled))


def space_of(party: Party) -> Space:
    """The coordinates of one run, before any other is added."""
    space = Space()
    space.add(0, party)
    return space
