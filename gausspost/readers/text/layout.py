"""The delimiter, decimal mark and first row of a table, found from its first lines."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...errors import GaussPostError, option
from .lines import Layout, cells_of, number

_DELIMITERS = (";", "\t", "|", ",", None)
_NUMBER_LIKE = re.compile(r"[-+(<>~$€£\u2212]*[\d.,]+([eE][-+]?\d+)?\s*[-)%]?")


def layout_of(lines: list[str], path: Path, decimal: str | None) -> tuple[Layout, list[bool]]:
    """The reading under which most of the body is numbers, and which columns those are."""
    body = lines[len(lines) // 2 :]
    body = body[:-1] if len(body) > 2 else body  # the last may be half written
    body = body[-max(3, 20_000 // len(body[0])) :]
    readings = []
    for delimiter in _DELIMITERS:
        rows = [cells_of(line, delimiter) for line in body]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        if width == 1 and delimiter is not None:
            continue
        for mark in [decimal] if decimal else ".,":
            if mark == delimiter and '"' not in "".join(body):
                continue
            values = [[number(c, mark) for c in row] for row in rows if len(row) == width]
            columns = list(zip(*values, strict=True))
            texts = zip(*(row for row in rows if len(row) == width), strict=True)
            numeric = list(map(_meant_as_numbers, columns, texts))
            found = sum(v is not None and not math.isnan(v) for row in values for v in row)
            # The share of the text that the numbers account for, so that splitting earns nothing.
            unread = sum(len(c) for row in rows for c in row if number(c, mark) is None)
            unread += sum(
                len(line) for line, row in zip(body, rows, strict=True) if len(row) != width
            )
            if found and any(numeric):
                readings.append((unread, Layout(width, delimiter, mark), numeric))
    if not readings:
        raise GaussPostError(
            f"{path} holds no table of numbers: it has no samples yet, or is in no format that "
            "gausspost reads"
        )
    least = min(unread for unread, *_ in readings)
    best = [(layout, numeric) for unread, layout, numeric in readings if unread == least]
    return _settle_commas(best, lines, body, path)


def _meant_as_numbers(values: Sequence[float | None], cells: Sequence[str]) -> bool:
    """Whether cells look like numbers that we cannot read, and so must be refused."""
    some = any(value is not None and not math.isnan(value) for value in values)
    return some or None not in values or all(map(_NUMBER_LIKE.fullmatch, cells))


def _settle_commas(
    best: list[tuple[Layout, list[bool]]], lines: list[str], body: list[str], path: Path
) -> tuple[Layout, list[bool]]:
    """Decide whether commas divide cells, thousands or decimals."""
    rivals = {layout.decimal: (layout, numeric) for layout, numeric in reversed(best)}
    if len(rivals) == 1:
        return best[0]

    def values(layout: Layout) -> str:
        rows = (cells_of(line, layout.delimiter) for line in body)
        return str([[number(cell, layout.decimal) for cell in row] for row in rows])

    point, comma = rivals["."], rivals[","]
    if values(point[0]) == values(comma[0]):
        # Whole numbers so far: only a mark further on can tell.
        return comma if point[0].delimiter == ";" and "." not in "".join(lines[1:]) else point
    titles = [line for line in lines[: len(lines) // 2] if re.search("[a-df-zA-DF-Z]", line)]
    if titles and point[0].width != comma[0].width:
        return point if len(cells_of(titles[-1], point[0].delimiter)) == point[0].width else comma
    raise GaussPostError(
        f"the commas in {path} could be decimal marks or not, as in {body[0].strip()[:40]!r}; "
        f"say which mark it uses, with {option('decimal', ',')} or {option('decimal', '.')}"
    )


def first_row(lines: list[tuple[int, str]], layout: Layout, numeric: list[bool], path: Path) -> int:
    """A damaged first row is for the parser to refuse, and must not pass for the header."""
    for at, (place, line) in enumerate(lines):
        cells = cells_of(line, layout.delimiter)
        if at < 5 and _are_counts(cells, [text for _, text in lines[at + 1 :]], layout):
            continue
        if line.lstrip().startswith(("%", "//", "!")):
            continue
        whole = len(cells) == layout.width
        if whole:
            cells = [cell for cell, wanted in zip(cells, numeric, strict=True) if wanted]
        if place == lines[0][0] and are_positions(cells) and "." in lines[-1][1]:
            continue
        values = [number(cell, layout.decimal) for cell in cells]
        found = [value for value in values if value is not None and not math.isnan(value)]
        mostly = len(found) > values.count(None) and 2 * len(cells) > sum(numeric)
        if mostly or (whole and any(value % 1 for value in found)):
            return place
    raise GaussPostError(f"{path} has no row of numbers near its start; check that it is a chain")


def are_positions(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2, ..., the column names of a frame that had none."""
    filled = [cell for cell in cells if cell]
    return len(cells) > 1 and filled == list(map(str, range(len(filled))))


def _are_counts(cells: list[str], below: list[str], layout: Layout) -> bool:
    """Whether a line such as "600 2" gives the size of the table, and is no row of it."""
    if not all(re.fullmatch("[0-9]{0,18}", cell) for cell in cells) or len(below) < 10:
        return False
    rows = [cells_of(line, layout.delimiter) for line in below]
    values = [[number(cell, layout.decimal) or 0.0 for cell in row] for row in rows]
    columns = list(zip(*(row for row in values if len(row) == layout.width), strict=True))
    fractional = [any(value % 1 > 0 for value in column) for column in columns]
    counts = [int(cell) for cell in cells if cell]
    if len(cells) != layout.width:
        return len(counts) <= 3 and max(counts, default=0) >= len(below) - 1
    return any(fractional) and any(
        cell and int(cell) >= len(below) - 1 and not min(column) <= int(cell) <= max(column)
        for cell, column in zip(cells, columns, strict=True)
    )


def counts_rows(rows: list[list[str]], nameless: bool) -> bool:
    """Whether the first column is an index: it counts up or, under an empty name, is whole."""
    if not rows or len(rows[0]) < 2 or not all(re.fullmatch("[0-9]{1,18}", r[0]) for r in rows):
        return False
    index = [int(row[0]) for row in rows]
    return nameless or (len(index) > 2 and index == list(range(index[0], index[0] + len(index))))
