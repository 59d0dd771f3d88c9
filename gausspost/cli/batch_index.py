"""The table of a batch's verdicts, which is also its memory of what is done."""

import csv
import hashlib
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from ..errors import GaussPostError
from ..storage.files import replacing


@dataclass(frozen=True)
class Row:
    run: str
    verdict: str
    """reliable, doubtful, failed or waiting."""
    file: str = ""
    codes: str = ""
    message: str = ""
    stamp: str = ""


_HEADER = [field.name for field in fields(Row)]


def stamp_of(inputs: str, output: Path) -> str:
    """What identifies a finished fit.

    It covers the output too, which a killed run may have replaced without listing it.
    """
    if not output.is_file():
        return ""
    return hashlib.sha256(ascii(inputs).encode() + output.read_bytes()).hexdigest()[:20]


def read_index(path: Path) -> dict[str, Row]:
    if not path.exists():
        return {}
    with open(path, newline="", encoding="utf-8-sig", errors="surrogateescape") as file:
        lines = csv.reader(file)
        if next(lines, None) != _HEADER:
            raise GaussPostError(
                f"{path} is not an index that gausspost wrote; move it, or choose another folder"
            )
        rows = [
            Row(*(cell.removeprefix(" ") for cell in line))
            for line in lines
            if len(line) == len(_HEADER)
        ]
    return {row.run: row for row in rows}


def write_index(path: Path, rows: dict[str, Row]) -> None:
    with (
        replacing(path) as temporary,
        open(temporary, "w", newline="", encoding="utf-8", errors="surrogateescape") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(_HEADER)
        for name in sorted(rows):
            # A spreadsheet would run a leading = as a formula, but not after a space.
            writer.writerow(" " * c.startswith(tuple("=+-@ \t\r")) + c for c in astuple(rows[name]))
