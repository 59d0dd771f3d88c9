"""What every result shares."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..notes import Note, as_notes
from .text import html_table

_LATER = "error", "reliable", "notes", "intervals", "pieces"


@dataclass(frozen=True, repr=False)
class Result:
    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON. The codes of any ``notes`` are under ``note_codes``.

        Returns
        -------
        dict

        Examples
        --------
        >>> post.interval("H0").to_dict()["level"]
        0.68
        """
        names = (field.name for field in fields(self) if not field.name.startswith("_"))
        # A result of release 1 keeps its fields, since programs may unpack them.
        later = (name for name in _LATER if hasattr(self, name))
        data = {name: plain(getattr(self, name)) for name in (*names, *later)}
        if "notes" in data:
            data["note_codes"] = [note.code for note in as_notes(getattr(self, "notes", ()))]
        return data

    def _rows(self) -> list[list[str]]:
        """For a notebook: a header, and the rest."""
        keys = (key for key in self.to_dict() if key not in ("notes", "note_codes"))
        return [["", "value"], *([key, _shown(getattr(self, key))] for key in keys)]

    def _repr_html_(self) -> str:
        return html_table(self._rows(), type(self).__name__, getattr(self, "notes", ()))


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "; ".join(map(_shown, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, str) else value


def note_lines(notes: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(f"Note: {note}", 100, subsequent_indent=" " * 6, break_on_hyphens=False)
        for note in notes
    ]


def report(lines: Iterable[str], reliable: bool, notes: Iterable[Note]) -> str:
    return "\n".join([*lines, *["It is NOT RELIABLE"] * (not reliable), *note_lines(notes)])
