"""The delimiter, decimal mark, header and first row of a table, found from its first lines."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...errors import GaussPostError, option
from ..roles import names_weights
from .lines import Layout, cells_of, is_row, legible, number

_DELIMITERS = (";", "\t", "|", ",", None)
_NUMBER_LIKE = re.compile(r"[-+(<>~$€£\u2212]*[\d.,]+([eE][-+]?\d+)?\s*[-)%]?")
_UNIT = re.compile(r"|-|\[.*\]|\(.*\)|[-=:]+")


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
    """Numbers in a form that we cannot read are to be refused, and not left out as text."""
    some = any(value is not None and not math.isnan(value) for value in values)
    return some or None not in values or all(map(_NUMBER_LIKE.fullmatch, cells))


def _settle_commas(
    best: list[tuple[Layout, list[bool]]], lines: list[str], body: list[str], path: Path
) -> tuple[Layout, list[bool]]:
    """Among readings that do equally well, a comma may divide cells, thousands or decimals."""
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
    for place, line in lines:
        cells = cells_of(line, layout.delimiter)
        whole = len(cells) == layout.width
        if whole:
            cells = [cell for cell, wanted in zip(cells, numeric, strict=True) if wanted]
        if place == lines[0][0] and _are_positions(cells) and "." in lines[-1][1]:
            continue
        values = [number(cell, layout.decimal) for cell in cells]
        found = [value for value in values if value is not None and not math.isnan(value)]
        mostly = len(found) > values.count(None) and 2 * len(cells) > sum(numeric)
        if mostly or (whole and any(value % 1 for value in found)):
            return place
    raise GaussPostError(f"{path} has no row of numbers near its start; check that it is a chain")


def _are_positions(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2, ..., the column names of a frame that had none."""
    filled = [cell for cell in cells if cell]
    return len(cells) > 1 and filled == list(map(str, range(len(filled))))


def header_of(
    above: list[str], layout: Layout, rows: list[list[str]], path: Path
) -> tuple[int | None, list[str] | None]:
    """The line above the rows that has a name for each column and looks least like a title."""
    plain = [place for place, line in enumerate(above) if is_row(line)][-3:]
    comments = [place for place, line in enumerate(above) if line.lstrip().startswith("#")]
    candidates = []
    for place in plain + comments:
        if cells := _names_in(above[place], layout, rows):
            rank = (
                any(map(names_weights, cells)),
                all(cells[1:]),
                place in plain and all(map(str.strip, above[place:])),
                not any(" " in cell for cell in cells),
            )
            candidates.append((rank, place, cells))
    if candidates:
        _, place, cells = max(candidates)
        if _are_positions(cells):
            cells = [cell and f"x{cell}" for cell in cells]
        return place, [legible(cell, path).strip("\ufeff\u200b") for cell in cells]
    if plain and len(cells_of(above[plain[-1]], layout.delimiter)) > 1:
        line = above[plain[-1]].strip().encode(errors="replace").decode()
        raise GaussPostError(
            f"line {plain[-1] + 1} of {path}, {line[:60]!r}, does not have one name for each of "
            f"the {layout.width} columns; mend it, or start it with # if it is not the header"
        )
    return None, None


def _names_in(line: str, layout: Layout, rows: list[list[str]]) -> list[str] | None:
    """A name for each column, if the line can be read so. People type headers by hand."""
    plain = is_row(line)
    text = line if plain else line.strip().lstrip("#")
    for delimiter in dict.fromkeys([layout.delimiter or ",", ",", "\t", None]):
        cells = cells_of(text, delimiter)
        if (not plain and "=" in cells) or all(map(_UNIT.fullmatch, cells)):
            continue
        if len(cells) == layout.width - 1 and not any(row[-1] for row in rows):
            cells = [*cells, ""]
        if len(cells) == layout.width - 1 > 1 and plain and counts_rows(rows, False):
            cells = ["", *cells]  # R names every column but the first
        while len(cells) > layout.width and not cells[-1]:
            cells.pop()
        if len(cells) == layout.width and 2 * sum(map(bool, cells)) >= layout.width - 1:
            return cells
    return None


def counts_rows(rows: list[list[str]], nameless: bool) -> bool:
    """Whether the first column is an index: it counts up or, under an empty name, is whole."""
    if not rows or len(rows[0]) < 2 or not all(re.fullmatch("[0-9]{1,18}", r[0]) for r in rows):
        return False
    index = [int(row[0]) for row in rows]
    return nameless or (len(index) > 2 and index == list(range(index[0], index[0] + len(index))))
