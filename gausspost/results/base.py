"""What every result shares."""

from dataclasses import dataclass, fields
from typing import Any

from ..notes import as_notes


@dataclass(frozen=True, repr=False)
class Result:
    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON."""
        names = (field.name for field in fields(self) if not field.name.startswith("_"))
        # A result of release 1 keeps its fields, since programs may unpack them.
        later = (name for name in ("error", "reliable", "notes") if hasattr(self, name))
        data = {name: plain(getattr(self, name)) for name in (*names, *later)}
        if "notes" in data:
            data["note_codes"] = [note.code for note in as_notes(getattr(self, "notes", ()))]
        return data


def plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, str) else value
