"""Means, intervals and limits of a posterior."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import InitVar, dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..density.record import Record
from ..diagnostics.table import aligned
from ..marginals import even_draws
from ..notes import doubts_in
from ..numerics.arrays import Array
from ..parameters.derived import Derived
from ..parameters.formula import Formula
from ..parameters.names import columns_of
from ..parameters.ranges import wrapped
from .base import Result, note_lines, plain
from .intervals import Interval, Line, as_level, ends_in_words
from .prior import RunPrior
from .subject import Subject, window_of
from .text import html_table, percent, rounded

Limit = tuple[float, None] | tuple[None, float] | None

_MASSES = (0.68, 0.95)
_BATCHES = 8
_EDGE_SHARE = 0.01


@dataclass(frozen=True)
class Estimate(Result):
    """What the posterior says about one parameter.

    Attributes
    ----------
    name, label : str
    mean, std, median : float
    interval_68, interval_95 : (float, float)
        With equal mass in both tails.
    limit_68, limit_95 : tuple or None
        ``(None, upper)`` or ``(lower, None)`` where the density piles against one bound.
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
            "reliable": not doubts_in(record.notes),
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
        return html_table(self._rows(), notes=[*_header(self._record), *self._record.notes])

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
            _header(self._record),
            aligned(self._rows()),
            derived,
            prior,
            note_lines(self._record.notes),
        )
        return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _header(record: Record) -> list[str]:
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
    if doubts_in(record.notes):
        facts["Verdict"] = "NOT RELIABLE; see the notes"
    return [f"{key + ':':<9}{text}" for key, text in facts.items() if text]


def summarise(subject: Subject, params: str | Iterable[str] | None, levels: Any) -> Summary:
    """The summary, from draws that are the same at every call."""
    names, notes, estimates = subject.known(params), list(subject.record.notes), {}
    given = () if levels is None else levels if np.iterable(levels) else [levels]
    levels = tuple(dict.fromkeys(map(as_level, given)))
    for name, batches in zip(names, _batches(subject, names), strict=True):
        box = subject.range_of(name)
        each = _estimate(name, subject.labels[name], batches, box, name in subject.angles)
        if levels:
            found = dict(zip(levels, map(Line(subject, name).interval, levels), strict=True))
            cells = (*each._cells[:2], *map(ends_in_words, found.values()))  # noqa: SLF001
            each = replace(each, intervals=found, _cells=cells)
            notes += [n for interval in found.values() for n in interval.notes if n not in notes]
        estimates[name] = each
    record, prior = (
        replace(subject.record, notes=tuple(notes)),
        RunPrior(subject.post) if subject.post else None,
    )
    derived = Derived({n: f for n, f in subject.derived.items() if n in subject.labels})
    return Summary(estimates, record, prior, derived, levels or _MASSES)


def _batches(subject: Subject, names: list[str]) -> Array:
    """Shape (names, batches, n). Independent batches show how many digits the draws vouch for."""
    if subject.post is None:
        values = subject.values_of(names).T
        count = values.shape[1] // _BATCHES
        return values[:, : count * _BATCHES].reshape(len(names), _BATCHES, count)
    d = len(subject.names)
    draws = np.empty((len(names), _BATCHES, 2**16 if d <= 16 else 2**15 if d <= 48 else 2**14))
    for batch in range(_BATCHES if names else 0):
        draws[:, batch] = even_draws(subject.post, draws.shape[2], batch, names)
    return draws


def _estimate(name: str, label: str, batches: Array, box: Array, is_periodic: bool) -> Estimate:
    if is_periodic:
        batches = wrapped(batches, window_of(wrapped(batches, box), box))
    batches, ordered = np.sort(batches), np.sort(batches, axis=None)
    width = (_quantile(ordered, 0.84) - _quantile(ordered, 0.16)) / 2

    def measured(whole: float, parts: Array) -> tuple[float, str]:
        return float(whole), rounded(whole, width, parts.std(ddof=1) / math.sqrt(len(parts)))

    def quantile(share: float) -> tuple[float, str]:
        return measured(_quantile(ordered, share), _quantile(batches, share))

    mean = measured(ordered.mean(), batches.mean(axis=1))
    std = measured(ordered.std(), batches.std(axis=1))
    cells, intervals = [mean[1], std[1]], []
    limits: list[Limit] = []
    heights = np.zeros(2) if is_periodic else _bound_heights(ordered, box)
    for mass in _MASSES:
        lower, upper = quantile((1 - mass) / 2), quantile((1 + mass) / 2)
        intervals.append((lower[0], upper[0]))
        # An active bound counts if the density there is above a Gaussian's at the end of this
        # interval.
        piled = heights > math.exp(-0.5 * ndtri((1 + mass) / 2) ** 2)
        if piled.sum() == 1:
            value, text = quantile(mass if piled[0] else 1 - mass)
            limits.append((None, value) if piled[0] else (value, None))
            cells.append(f"{'<' if piled[0] else '>'} {text}")
        else:
            limits.append(None)
            cells.append(f"[{lower[1]}, {upper[1]}]")
    reached = " and ".join(f"{bound:g}" for bound in box[piled])
    remark = (
        "periodic" if is_periodic else reached and f"reaches the wall{'s' * piled.all().item()}"
    )
    return Estimate(
        name,
        label,
        mean[0],
        std[0],
        quantile(0.5)[0],
        intervals[0],
        intervals[1],
        limits[0],
        limits[1],
        remark + (reached and f" at {reached}"),
        tuple(cells),
    )


def _quantile(ordered: Array, share: Any) -> Any:
    return ordered[..., (np.asarray(share) * ordered.shape[-1]).astype(int)]


def _bound_heights(ordered: Array, box: Array) -> Array:
    """The density beside the lower and the upper bound, as a fraction of its peak."""
    peak = 0.04 / np.diff(_quantile(ordered, np.linspace(0, 1, 26).clip(max=1 - 1e-9))).min()
    slabs = np.abs(_quantile(ordered, [_EDGE_SHARE, 1 - _EDGE_SHARE]) - box)
    with np.errstate(divide="ignore"):
        return _EDGE_SHARE / slabs / peak
