"""Means, intervals and limits of a posterior."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import InitVar, dataclass, field, replace
from typing import Any

import numpy as np

from ..density.record import Record
from ..diagnostics.table import aligned
from ..notes import Note
from ..numerics.arrays import Array
from ..parameters.derived import Derived
from ..parameters.formula import Formula
from ..parameters.names import columns_of
from ..trust.verdict import faults_in, is_reliable, weighed
from .base import Result, note_lines, plain
from .intervals import Interval, Line, as_level, ends_in_words, modes_note, pieces_of
from .prior import RunPrior
from .subject import Subject
from .text import html_table, percent, rounded

Limit = tuple[float, None] | tuple[None, float] | None

_MASSES = (0.68, 0.95)
_BATCHES = 8


@dataclass(frozen=True)
class Estimate(Result):
    """What the posterior says about one parameter.

    Attributes
    ----------
    name, label : str
    mean, std, median : float
    interval_68, interval_95 : (float, float)
        With equal mass in both tails. The printed table has those of `Posterior.interval`, which
        differ where the density is skewed, piles against a bound, or has separate modes.
    limit_68, limit_95 : tuple or None
        ``(None, upper)`` or ``(lower, None)`` where `Posterior.interval` gives a one-sided limit.
    remark : str
        Whether the parameter is periodic, or reaches its bounds.
    intervals : dict
        ``{level: Interval}`` for the ``levels`` that were asked for.

    Examples
    --------
    >>> print(f"{post.summary()['H0'].mean:.1f}")
    68.0
    """

    name: str
    label: str
    mean: float
    std: float
    median: float
    interval_68: tuple[float, float]
    interval_95: tuple[float, float]
    limit_68: Limit
    limit_95: Limit
    remark: str
    _cells: tuple[str, ...] = field(repr=False, compare=False)
    intervals: InitVar[Mapping[float, Interval] | None] = None

    def __post_init__(self, intervals: Mapping[float, Interval] | None) -> None:
        vars(self).update(intervals=intervals or {})


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `Posterior.summary` gives. It prints as a table; ``summary[name]`` is an `Estimate`.

    Examples
    --------
    >>> print(f"{post.summary()['omegam'].std:.2f}")
    0.02
    """

    _estimates: Mapping[str, Estimate]
    _record: Record
    _prior: RunPrior | None = None
    _derived: Derived = Derived()
    _levels: tuple[float, ...] = _MASSES
    _faults: tuple[Note, ...] | None = None

    @property
    def reliable(self) -> bool:
        """Whether its means and 68% intervals can be trusted, and any ``levels`` asked for."""
        return is_reliable(self._record.notes) if self._faults is None else not self._faults

    @property
    def notes(self) -> list[Note]:
        """What was done, assumed or doubted. Each has a ``code``."""
        return list(self._record.notes)

    def __getitem__(self, name: str) -> Estimate:
        columns_of([name], list(self._estimates))
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON.

        Returns
        -------
        dict

        Examples
        --------
        >>> list(post.summary().to_dict()["parameters"])
        ['omegam', 'H0']
        """
        record = self._record
        kept = "rows effective_size recipe gain gain_error check_passed check_excess approximate"
        return {
            "source": record.origin.source,
            **{key: getattr(record, key) for key in kept.split()},
            "reliable": self.reliable,
            "notes": plain(record.notes),
            "note_codes": [note.code for note in record.notes],
            "parameters": {name: each.to_dict() for name, each in self._estimates.items()},
            "derived": {
                name: {"formula": each.text}
                if isinstance(each, Formula)
                else {"residual": each.residual}
                for name, each in self._derived.items()
            },
            "prior": None if self._prior is None else self._prior.to_dict(),
        }

    def _rows(self) -> list[list[str]]:
        rows = [[name, *each._cells, each.remark] for name, each in self._estimates.items()]  # noqa: SLF001
        return [["parameter", "mean", "std", *map(percent, self._levels), ""], *rows]

    def _repr_html_(self) -> str:
        return html_table(
            self._rows(), notes=[*_header(self._record, self.reliable), *self._record.notes]
        )

    def __repr__(self) -> str:
        derived = [
            textwrap.fill(
                f"{name}{' =' if isinstance(each, Formula) else ' is'} {each}",
                100,
                subsequent_indent="  ",
            )
            for name, each in self._derived.items()
            if name in self._estimates
        ]
        prior = [] if self._prior is None else [repr(self._prior)]
        parts = (
            _header(self._record, self.reliable),
            aligned(self._rows()),
            derived,
            prior,
            note_lines(self._record.notes),
        )
        return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _header(record: Record, reliable: bool) -> list[str]:
    source = [record.origin.source]
    if record.rows is not None:
        source.append(f"{record.rows:,} rows")
    if record.effective_size is not None:
        source.append(f"{record.effective_size:,.0f} effective samples")
    facts = {"Source": ", ".join(source), "Model": record.recipe}
    if record.gain is not None:
        error = "" if record.gain_error is None else f" +/- {record.gain_error:.3f}"
        facts["Gain"] = f"{record.gain:.3f}{error} nats over one Gaussian, on held-out samples"
    if record.check_passed is not None:
        verdict = "passed" if record.check_passed else "FAILED"
        facts["Check"] = f"the full fit {verdict} the cross-contour test"
        if record.check_excess is not None:
            facts["Check"] += f", largest excess {abs(record.check_excess):.1%}"
    if record.approximate:
        facts["Caution"] = "approximate: refitted to draws from another density"
    if not reliable:
        facts["Verdict"] = "NOT RELIABLE; see the notes"
    return [f"{key + ':':<9}{text}" for key, text in facts.items() if text]


def summarise(subject: Subject, params: str | Iterable[str] | None, levels: Any) -> Summary:
    """The summary, from draws that are the same at every call."""
    names, notes, estimates = subject.known(params), list(subject.record.notes), {}
    given = () if levels is None else levels if np.iterable(levels) else [levels]
    levels = tuple(dict.fromkeys(map(as_level, given)))
    faults = faults_in(n for n in notes if n in weighed(notes, subject.derived.needed_for(names)))
    for name in names:
        line = Line(subject, name)
        each, remarks = _estimate(line)
        if levels:
            found = {level: line.interval(level) for level in levels}
            shown = (ends_in_words(pieces_of(one), one.width) for one in found.values())
            each = replace(each, intervals=found, _cells=(*each._cells[:2], *shown))  # noqa: SLF001
            remarks = [note for one in found.values() for note in one.notes]
            faults += [one.notes[0] for one in found.values() if not one.reliable]
        estimates[name] = each
        notes += remarks
    record = replace(subject.record, notes=tuple(dict.fromkeys(notes)))
    prior = RunPrior(subject.post) if subject.post else None
    derived = Derived({n: f for n, f in subject.derived.items() if n in subject.labels})
    return Summary(estimates, record, prior, derived, levels or _MASSES, tuple(faults))


def _estimate(line: Line) -> tuple[Estimate, list[Note]]:
    subject, name, ordered = line.subject, line.name, line.curve.x
    values = line.values[np.isfinite(line.values)]
    # Batches show how many digits the draws vouch for.
    batches = values[: len(values) // _BATCHES * _BATCHES].reshape(_BATCHES, -1)

    def shown(whole: float, parts: Array) -> str:
        return rounded(whole, line.width, parts.std(ddof=1) / math.sqrt(_BATCHES))

    def quantile(share: float) -> float:
        return float(ordered[int(share * len(ordered))])

    mean, std = float(ordered.mean()), float(ordered.std())
    cells = [shown(mean, batches.mean(axis=1)), shown(std, batches.std(axis=1))]
    found = [line.pieces(mass) for mass in _MASSES]
    cells += [ends_in_words(pieces, line.width) for pieces in found]
    central = [(quantile((1 - mass) / 2), quantile((1 + mass) / 2)) for mass in _MASSES]
    limits: list[Any] = [p[0] if len(p) == 1 and p[0].count(None) == 1 else None for p in found]
    walls = line.curve.nodes[[0, -1]][line.curve.reached(_MASSES[-1])]
    remark = f"reaches the wall{'s' * (len(walls) > 1)} at " + " and ".join(f"{w:g}" for w in walls)
    remark = "periodic" if name in subject.angles else remark * bool(len(walls))
    numbers: Any = mean, std, quantile(0.5), *central, *limits
    estimate = Estimate(name, subject.labels[name], *numbers, remark, tuple(cells))  # type: ignore
    return estimate, sum(map(modes_note, [name] * 2, _MASSES, found), [])[:1]
