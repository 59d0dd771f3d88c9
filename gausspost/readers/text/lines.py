"""Text files: compression, encodings, and rows of numbers parsed a block at a time."""

import bz2
import codecs
import csv
import gzip
import io
import json
import lzma
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import GaussPostError, option, without_controls
from ...numerics.arrays import Array
from ...storage.files import wrong_download
from ..limits import LONGEST_LINE, MOST_COLUMNS, Unpacking, require_at_most
from ..run import Columns, Notes, Parsed

UNDECODED = re.compile("[\udc80-\udcff\ufffd]")
_BLOCK = 1 << 19
_HEAD_ROWS = 200
_HEAD_SIZE = 1 << 26
_HEAD_LINES = 1_000_000
_SUMMARY = re.compile(
    r"\W*(sums?|totals?|grand total|mean|average|avg|median|std|stdev|sd|var|min|max|count)\b", re.I
)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_SHEET_ERRORS = ("#N/A", "#NUM!", "#DIV/0!", "#VALUE!", "#REF!")
_MISSING = {"", "na", "n/a", "null", "none", "--", "<na>", *map(str.lower, _SHEET_ERRORS)}
# 1.5D-3, and 1.5-300, where a long exponent has pushed out the letter.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[dD]([+-]?\d+)|(?<=\d)([+-]\d{3}))")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'’ \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ \xa0\u202f]\d{3})+(,\d*)?"),
}


@dataclass(frozen=True)
class Layout:
    """How the rows of a file are written. No delimiter means any white space."""

    width: int
    delimiter: str | None = None
    decimal: str = "."
    skip: int = 0
    header: str | None = None
    """A line that is passed over if it comes again, as in files joined end to end."""


@dataclass
class Table:
    """The chosen columns of a file, and each comment with the number of rows before it."""

    values: Array
    comments: list[tuple[int, str]] = field(default_factory=list)

    @property
    def columns(self) -> Columns:
        return Parsed(self.values)


@contextmanager
def opened(path: Path, encoding: str | None) -> Iterator[IO[str]]:
    """A file as text. Bytes that cannot be decoded only matter if `legible` meets them."""
    try:
        with path.open("rb") as file:
            magic = file.peek(8)
            module = next((m for key, m in _COMPRESSIONS.items() if magic.startswith(key)), None)
            raw = io.BufferedReader(Unpacking(module.open(file), file)) if module else file
            codec = _codec(raw.peek(512)[:512], encoding, path)
            yield io.TextIOWrapper(raw, codec, errors="surrogateescape")
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, UnicodeError) as error:
        raise GaussPostError(
            f"{path} is truncated or damaged ({error}); copy or download it again"
        ) from None
    except OSError as error:
        raise GaussPostError(f"cannot read {path}: {error.strerror or error}") from None


def _codec(start: bytes, encoding: str | None, path: Path) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if encoding is not None:
        try:
            "".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise GaussPostError(f"unknown encoding {encoding!r}; try 'cp1252'") from None
        return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start.rstrip(b"\0"):
        raise GaussPostError(
            f"{path} is in no format that gausspost reads: it is neither text nor HDF5, NumPy, "
            "Parquet or FITS data"
        )
    return "utf-8"


def legible(text: str, path: Path) -> str:
    """Text that will be shown or stored, and so must have been decoded rightly."""
    if UNDECODED.search(text):
        shown = UNDECODED.sub("?", text.strip())[:60]
        raise GaussPostError(
            f"{path} is not in the encoding assumed, at {shown!r}; name its code page, "
            f"as in {option('encoding', 'cp1252')}"
        )
    return without_controls(text)


def _next_line(file: IO[str], path: Path) -> str:
    line = file.readline(LONGEST_LINE + 1)
    require_at_most(len(line), LONGEST_LINE, "characters in a line", path)
    return line


def lines_of(path: Path, encoding: str | None) -> list[str]:
    """The stripped lines of a small file, without blank ones and comments."""
    with opened(path, encoding) as file:
        lines = iter(lambda: _next_line(file, path), "")
        return [line for line in map(str.strip, lines) if line and not line.startswith("#")]


def json_of(path: Path, encoding: str | None) -> Any:
    """The contents of a JSON file. None if it is some other text."""
    with opened(path, encoding) as file:
        start = file.read(256)
        if mistake := wrong_download(start):
            raise GaussPostError(f"{path} is {mistake}")
        if not start.lstrip().startswith(("{", "[")):
            return None
        try:
            return json.loads(start + file.read())
        except (json.JSONDecodeError, RecursionError) as error:
            if re.match(r'[\s\[]*\{\s*"|\s*\[\s*\[', start):
                raise GaussPostError(
                    f"{path} is not one whole JSON document ({error}); copy it again, or save the "
                    "samples as a table"
                ) from None
    return None


def head_of(path: Path, encoding: str | None) -> list[str]:
    """The first lines of a file: any comments, and enough other lines to show their layout."""
    lines: list[str] = []
    rows = size = 0
    with opened(path, encoding) as file:
        while rows < _HEAD_ROWS and (line := _next_line(file, path)):
            if len(line) > MOST_COLUMNS and is_row(line):
                count = max(len(line.split(mark, MOST_COLUMNS)) for mark in (None, ",", ";", "|"))
                require_at_most(count, MOST_COLUMNS, "columns", path)
            lines.append(line.rstrip("\n"))
            rows += is_row(line)
            size += len(line)
            if size >= _HEAD_SIZE or len(lines) >= _HEAD_LINES:
                break
    return lines


def is_row(line: str) -> bool:
    """Whether a line is neither a comment nor blank."""
    text = line.strip()
    if text.startswith("#"):
        return text.startswith(_SHEET_ERRORS)
    return bool(text.strip(' \t,;|"`\0\x1a'))


def summary_lines(lines: list[str]) -> list[int]:
    """Where a spreadsheet's "total" or "mean" stands in the last lines, and in none above."""
    rows = [at for at in range(max(len(lines) - 40, 0), len(lines)) if is_row(lines[at])]
    found = [at for at in rows if _SUMMARY.match(lines[at])]
    found = found[1:] if found[:1] == rows[:1] else found  # perhaps the header
    return found if len(found) <= 10 and found == rows[len(rows) - len(found) :] else []


def cells_of(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        try:
            line = line if delimiter else line.strip().replace("\t", " ")
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    if delimiter is None:
        return line.partition(" #")[0].split()
    return [cell.strip() for cell in line.split(delimiter)]


def number(cell: str, decimal: str = ".") -> float | None:
    """The value of a cell: NaN if it is marked as missing, None if it is not a number."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if cell.lower() in _MISSING:
        return math.nan
    cell = cell.replace("\u2212", "-")
    if grouped := _GROUPED[decimal].fullmatch(cell):
        if decimal == "," and not grouped[2] and cell.count(".") == 1:
            return None  # 1.234 among decimal commas could be either
        cell = cell.replace(grouped[1][0], "")
    if "_" in cell or (decimal == "," and "." in cell):
        return None
    cell = cell.replace(decimal, ".")
    if (fortran := _FORTRAN.fullmatch(cell)) and (fortran[2] or "." in cell):
        cell = f"{fortran[1]}e{fortran[2] or fortran[3]}"
    try:
        return float(cell)
    except ValueError:
        return None


def read_table(
    path: Path, layout: Layout, columns: Sequence[int], encoding: str | None, notes: Notes
) -> Table:
    """Some columns of a file. Only one block of the other columns is ever held."""
    table = Table(np.empty((0, len(columns))))
    count = 0
    recent: list[str] = []
    with opened(path, encoding) as file:
        first = 1 + sum(1 for _ in islice(file, layout.skip))
        while text := file.read(_BLOCK) + _next_line(file, path):
            lines = text.split("\n")
            for at in summary_lines(lines):
                shown = UNDECODED.sub("?", lines[at].strip()[:40])
                notes.add(f"passed over the summary {shown!r} below the rows of {path.name}")
                lines[at] = ""
            if is_row(lines[-1]) and _half_written(lines[-1], recent + lines[:-1], layout):
                notes.doubt("dropped-rows", f"dropped the half-written last line of {path.name}")
                lines[-1] = ""
            plain = "#" not in text and layout.header not in lines
            block = _parse_quickly(lines, layout, columns) if plain else None
            if block is None:
                rows = []
                for place, line in enumerate(lines, first):
                    if is_row(line) and line != layout.header:
                        rows.append((place, line))
                    elif line.lstrip().startswith("#"):
                        table.comments.append((count + len(rows), line.strip()))
                block = _parse_quickly([line for _, line in rows], layout, columns)
                if block is None:
                    block = np.array([_parse(row, layout, columns, path) for row in rows])
            first += len(lines) - 1
            recent = lines[-_HEAD_ROWS:-1]
            if count + len(block) > len(table.values):
                table.values.resize((int(1.1 * count) + len(block), len(columns)), refcheck=False)
            table.values[count : count + len(block)] = block
            count += len(block)
    table.values.resize((count, len(columns)), refcheck=False)
    return table


def _half_written(line: str, before: list[str], layout: Layout) -> bool:
    """Whether a line with no line end was cut short, perhaps inside its last number."""
    cells = cells_of(line, layout.delimiter)
    if len(cells) != layout.width:
        return len(cells) < layout.width
    rows = [cells_of(row, layout.delimiter) for row in before[-_HEAD_ROWS:] if is_row(row)]
    earlier = [row[-1] for row in rows if len(row) == layout.width]
    values = [number(cell, layout.decimal) for cell in earlier]
    finite = [value for value in values if value is not None and math.isfinite(value)]
    if not finite:
        return False
    value = number(cells[-1], layout.decimal)
    if value is None or not cells[-1]:
        return True
    lengths = [len(cell.lstrip("+-")) for cell in earlier]
    if len(finite) < 10 or len(cells[-1].lstrip("+-")) >= max(lengths):
        return False
    low, high = min(finite), max(finite)
    return min(lengths) == max(lengths) > 5 or not 2 * low - high <= value <= 2 * high - low


def _parse_quickly(lines: list[str], layout: Layout, columns: Sequence[int]) -> Array | None:
    """A block through NumPy's parser, or None if it needs a closer look."""
    if not any(map(str.strip, lines)):
        return np.empty((0, len(columns)))
    if layout.decimal == ",":
        if layout.delimiter == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    if "D" in lines[0]:
        lines = [line.replace("D", "E") for line in lines]
    try:
        block = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return block.take(columns, axis=1) if block.shape[1] == layout.width else None


def _parse(row: tuple[int, str], layout: Layout, columns: Sequence[int], path: Path) -> list[float]:
    place, line = row
    cells = cells_of(line, layout.delimiter)
    if len(cells) < layout.width or any(cells[layout.width :]):
        raise GaussPostError(
            f"line {place} of {path} has {len(cells)} values where {layout.width} are expected; "
            "mend or delete that line"
        )
    values = []
    for column in columns:
        value = number(cells[column], layout.decimal)
        if value is None:
            raise GaussPostError(
                f"line {place} of {path} has {cells[column][:40]!r} in column {column + 1}, which "
                f"is not a number with {layout.decimal!r} as its decimal mark; mend that line, "
                "or leave the column out with params"
            )
        values.append(value)
    return values
