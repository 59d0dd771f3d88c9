"""The columns of a table as people save it."""

import csv
import io
import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from ...errors import GaussPostError, option
from ...numerics.arrays import Array
from ..roles import given_names
from ..run import Notes, Options, listed
from .header import header_of, mentions_weights
from .layout import counts_rows, first_row, layout_of
from .lines import Layout, Table, cells_of, is_row, number, read_table, summary_lines

_INDEX_NAMES = {"", "#", "id", "idx", "row", "no", "no.", "nr", "n", "i", "sample", "iter"}


@dataclass(frozen=True)
class Sheet:
    """The shape of a table, as its first lines show it."""

    path: Path
    layout: Layout
    columns: list[int]
    """Those that hold numbers and are no index."""
    names: list[str]
    named: bool
    """Whether the names are the user's."""
    first_rows: Array
    labels: dict[str, str]
    has_header: bool = True

    def read(self, columns: list[int], options: Options, notes: Notes) -> Table:
        wanted = [self.columns[column] for column in columns]
        return read_table(self.path, self.layout, wanted, options.encoding, notes)


def sheet_of(path: Path, head: list[str], options: Options, notes: Notes) -> Sheet:
    head, labels = _one_header(head)
    head = head[: min(summary_lines(head), default=len(head))]
    lines = [(place, line) for place, line in enumerate(head) if is_row(line)]
    layout, numeric = layout_of([line for _, line in lines], path, options.decimal)
    start = first_row(lines, layout, numeric, path)
    rows = [cells_of(line, layout.delimiter) for place, line in lines if place >= start]
    rows = [row[: layout.width] for row in rows if len(row) >= layout.width]
    is_named = given_names(options, layout.width) is not None
    place, header = header_of(
        head[:start], layout, rows, path, Notes(quiet=True) if is_named else notes
    )
    layout = replace(layout, skip=start, header=None if place is None else head[place])
    if titles := [line for at, line in lines if at < start and at != place]:
        shown = titles[0].strip()[:40].encode(errors="replace").decode()
        notes.add(f"passed over the text above the table, from {shown!r}")

    cells = header or [""] * layout.width
    idle = {c for c, name in enumerate(cells) if not name and not any(row[c] for row in rows)}
    if cells[0].lower() in _INDEX_NAMES and counts_rows(rows, bool(header and not cells[0])):
        idle.add(0)
        notes.add("took the first column to be an index")
    if texts := [column for column in range(layout.width) if not numeric[column]]:
        shown = listed([cells[column] or f"column {column + 1}" for column in texts])
        notes.doubt("dropped-columns", f"left out {shown}: not numbers")
    kept = [column for column in range(layout.width) if numeric[column] and column not in idle]
    values = np.array([[number(row[c], layout.decimal) for c in kept] for row in rows], dtype=float)
    given = given_names(options, layout.width)
    given = [given[column] for column in kept] if given else given_names(options, len(kept))
    if not given and not header:
        _refuse_if_chain_format(values, path, options)
        if options.weights is None and not options.format and mentions_weights(head[:start]):
            raise GaussPostError(
                f"the text above the rows of {path} speaks of weights, but does not give one name "
                f"to each of the {layout.width} columns; mend it, or name their column, as in "
                f"{option('weights', 'x0')}, or pass {option('weights', False)}"
            )
    names = given or [cells[column] or f"x{place}" for place, column in enumerate(kept)]
    return Sheet(path, layout, kept, names, given is not None, values, labels, bool(header))


def _refuse_if_chain_format(rows: Array, path: Path, options: Options) -> None:
    """Refuse a GetDist-like file read as a table, whose weights would be a parameter."""
    if options.format or options.weights is not None or rows.ndim < 2 or rows.shape[1] < 2:
        return
    first = np.nan_to_num(rows[:, 0]).tolist()
    counts = all(value >= 1 and value % 1 == 0 for value in first)
    tiny = len(first) > 10 and 0 <= min(first) <= 1e-8 * max(first) and max(first) <= 1
    if counts or tiny or re.search(r"[_.]\d+\.txt", path.name) and min(first) >= 0:
        raise GaussPostError(
            f"{path} has no header and no .paramnames file, and its first column may hold weights. "
            f"If its rows are weight, -ln P, parameters, pass {option('format', 'getdist')} "
            "('polychord' for -2 ln L); if every column is a parameter, pass "
            f"{option('format', 'table')}"
        )


def _one_header(head: list[str]) -> tuple[list[str], dict[str, str]]:
    """anesthetic gives a line each to names, labels and the index: merge them, less the labels."""
    places = [place for place, line in enumerate(head) if is_row(line)][:12]
    for at, delimiter in product(range(len(places) - 2), ",;\t"):
        names, labels, index = (cells_of(head[place], delimiter) for place in places[at : at + 3])
        if "labels" in labels and len(names) == len(labels) and not names[labels.index("labels")]:
            break
    else:
        return head, {}
    labelled = {name: label.strip("$") for name, label in zip(names, labels, strict=True) if name}
    weighted = "weights" in index[: len(names)]
    if weighted:
        names[index.index("weights")] = "weight column"
    merged = io.StringIO()
    csv.writer(merged, delimiter=delimiter, lineterminator="").writerow(names)
    last = places[at + 1 + weighted]
    return ["#"] * last + [merged.getvalue(), *head[last + 1 :]], labelled
