"""Notes: text for people, with a code for programs."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any, Self

from . import errors

WARNINGS: dict[str, type[errors.GaussPostWarning]] = {
    "ambiguous-column": errors.ReadWarning,
    "burn-in": errors.ReadWarning,
    "dropped-columns": errors.ReadWarning,
    "dropped-rows": errors.ReadWarning,
    "missing-metadata": errors.ReadWarning,
    "divergences": errors.ConvergenceWarning,
    "imprecise": errors.ConvergenceWarning,
    "not-converged": errors.ConvergenceWarning,
    "sampler-not-converged": errors.ConvergenceWarning,
    "search-not-converged": errors.FitWarning,
    "short-chain": errors.ConvergenceWarning,
    "unfinished-run": errors.ConvergenceWarning,
    "failed-check": errors.FitWarning,
    "marginal-misfit": errors.FitWarning,
    "optimiser": errors.FitWarning,
    "fitted-edge": errors.BoundsWarning,
    "sharp-edge": errors.BoundsWarning,
    "sparse-bound": errors.BoundsWarning,
    "unboxed": errors.BoundsWarning,
    "approximate": errors.ApproximationWarning,
    "partial-profile": errors.ApproximationWarning,
    "sampler-limit": errors.ApproximationWarning,
    "extrapolation": errors.ExtrapolationWarning,
    "dependent-column": errors.ParameterWarning,
    "fixed-parameter": errors.ParameterWarning,
    "idle-argument": errors.ParameterWarning,
    "misnamed": errors.ParameterWarning,
    "omitted-parameter": errors.ParameterWarning,
    "repeated-factor": errors.ParameterWarning,
    "not-absolute": errors.PriorWarning,
    "prior-conflict": errors.PriorWarning,
    "prior-repeated": errors.PriorWarning,
    "prior-unknown": errors.PriorWarning,
    "log-post-mismatch": errors.EvidenceWarning,
    "poor-overlap": errors.EvidenceWarning,
    "failed-calls": errors.ConvergenceWarning,
    "workers-failed": errors.WorkersWarning,
}
"""The kind of warning that each code gives. A note whose code is `INFO` gives none."""

INFO = "info"

DOUBTS = frozenset(
    [
        "dependent-column",
        "divergences",
        "extrapolation",
        "failed-check",
        "imprecise",
        "log-post-mismatch",
        "marginal-misfit",
        "not-converged",
        "optimiser",
        "poor-overlap",
        "repeated-factor",
        "sampler-not-converged",
        "search-not-converged",
        "sharp-edge",
        "short-chain",
        "unfinished-run",
    ]
)
"""The codes that put a result in doubt. `trust.verdict` decides whether that matters."""


class Note(str):
    """A remark or a doubt. It is a `str`; its wording may change, and its code does not.

    Each argument but ``text`` is also an attribute.

    Parameters
    ----------
    code : str
        The cause, such as ``"not-converged"``; ``"info"`` for what was merely done or assumed.
    text : str
    about : tuple of str
        The parameters that it concerns, or nothing if it concerns them all.

    Examples
    --------
    >>> [note for note in post.notes if note.code != "info"]
    []
    """

    code: str
    about: tuple[str, ...]
    _size: float | None = None

    def __new__(cls, code: str, text: str, about: Iterable[str] = ()) -> Self:
        note = super().__new__(cls, text)
        note.code, note.about = code, tuple(about)
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self), self.about), {"_size": self._size}


def size_of(note: Note) -> float | None:
    """The share of the mass that a doubt may have misplaced. None if its code alone must tell."""
    return note._size  # noqa: SLF001


def sized(note: Note, size: float | None) -> Note:
    made = Note(note.code, note, note.about)
    made._size = size  # noqa: SLF001
    return made


def grave(note: Note) -> Note:
    """As a doubt that cannot be measured, although its code is not always one."""
    return sized(note, 1.0)


def info(text: str) -> Note:
    return Note(INFO, text)


def as_notes(lines: Iterable[str]) -> tuple[Note, ...]:
    """Plain text becomes information."""
    return tuple(line if isinstance(line, Note) else info(line) for line in lines)


def doubts_in(notes: Iterable[Note]) -> list[Note]:
    """The doubts, however small."""
    return [note for note in dict.fromkeys(notes) if note.code in DOUBTS or size_of(note)]


def about(note: Note, names: Iterable[str]) -> Note:
    return sized(Note(note.code, note, names), size_of(note))


def reworded(note: Note, text: str) -> Note:
    return sized(Note(note.code, text, note.about), size_of(note))


def warn(*notes: Note) -> None:
    """Warn of each, pointing at the user's line however deep in the package we are."""
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    level, ours = 1, ("gausspost", "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(WARNINGS[note.code](note), stacklevel=level)
