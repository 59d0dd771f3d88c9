"""Constraints side by side, as text, Markdown, CSV or LaTeX."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from ..errors import GaussPostError
from ..notes import INFO, Note, reworded
from .base import note_lines, plain
from .intervals import Interval, ends_in_words, pieces_of
from .latex import as_latex, label_as_latex, title_as_latex
from .text import as_csv, as_markdown, html_table, last_place, one_line, percent, rounded, to_place

_SYMMETRIC = 0.1  # errors that agree to this share are written as one


class Contents(NamedTuple):
    titles: Sequence[str]
    columns: Sequence[Mapping[str, Interval]]
    labels: Mapping[str, str]
    """Of each row, by name."""
    level: float
    doubts: Sequence[Note] = ()
    """Of the table as a whole."""

    @property
    def notes(self) -> list[Note]:
        own = (
            reworded(note, f"{title}: {note}")
            for title, column in zip(self.titles, self.columns, strict=True)
            for found in column.values()
            if not found.reliable
            for note in found.notes
            if note.code != INFO
        )
        return list(dict.fromkeys([*self.doubts, *own]))

    def cells(self, write: Callable[[Interval], str]) -> dict[str, list[str]]:
        return {n: [write(c[n]) if n in c else "" for c in self.columns] for n in self.labels}


class Table(str):
    """What `table` gives: a `str` to print or to write to a file, which knows its numbers.

    Attributes
    ----------
    intervals : dict
        ``{title: {name: Interval}}``, unrounded and with their errors.
    reliable : bool
        Whether every entry is. One that is not has a dagger.
    notes : list of Note

    Examples
    --------
    >>> print(f"{gp.table({'first': post}, ['H0']).intervals['first']['H0'].upper:.1f}")
    69.0
    """

    _contents: Contents

    def __new__(cls, text: str, contents: Contents) -> Self:
        table = super().__new__(cls, text)
        table._contents = contents
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self._contents)

    @property
    def intervals(self) -> dict[str, dict[str, Interval]]:
        return dict(zip(self._contents.titles, map(dict, self._contents.columns), strict=True))

    @property
    def notes(self) -> list[Note]:
        return self._contents.notes

    @property
    def reliable(self) -> bool:
        return not self.notes

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON.

        Returns
        -------
        dict

        Examples
        --------
        >>> gp.table([post], ["H0"]).to_dict()["reliable"]
        True
        """
        return plain({key: getattr(self, key) for key in ("intervals", "reliable", "notes")})

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        """Only for plain text: whoever asks for another format wants to see its source."""
        is_text = str(self) == _text(self._contents)
        return html_table(_rows(self._contents, str), notes=self.notes) if is_text else None


def writer_of(format: Any) -> Callable[[Contents], str]:
    writers = {"text": _text, "markdown": _markdown, "csv": _csv, "latex": _latex}
    if not isinstance(format, str) or format not in writers:
        raise GaussPostError(f"format must be one of {', '.join(writers)}, not {format!r}")
    return writers[format]


def _narrowest(found: Interval) -> float:
    """The half-width of its narrowest piece, by which pieces are rounded."""
    closed = ((a, b) for a, b in pieces_of(found) if a is not None and b is not None)
    return min(((b - a) / 2 for a, b in closed), default=found.width)


def _place(found: Interval) -> int:
    """The decimal place to round to: the second digit of the smaller error, or of σ."""
    if found.lower is None or found.upper is None:
        return last_place(found.width)
    errors = found.upper - found.centre, found.centre - found.lower
    return last_place(max(min(errors), (found.upper - found.lower) / 10))


def _written(found: Interval, forms: Mapping[str, str]) -> str:
    """``forms`` are templates for each kind of entry, and for a power of ten."""
    lower, upper, centre, place = found.lower, found.upper, found.centre, _place(found)
    if len(pieces := pieces_of(found)) > 1:
        return forms["or"].join(ends_in_words([piece], _narrowest(found)) for piece in pieces)
    if lower is None and upper is None:
        return forms["none"]
    if lower is None or upper is None:
        kind, numbers = ("<" if lower is None else ">"), [upper or lower or 0.0]
    elif not lower <= centre <= upper:  # the mean of a very skewed density
        kind, numbers = "range", [lower, upper]
    elif abs((upper - centre) - (centre - lower)) <= _SYMMETRIC * (centre - lower):
        kind, numbers = "±", [centre, (upper - lower) / 2]
    else:
        kind, numbers = "+-", [centre, upper - centre, centre - lower]
    power = math.floor(math.log10(max(*map(abs, numbers), 10.0**place)))
    power *= power < -4 or place > 2
    text = forms[kind].format(*(to_place(x / 10.0**power, place - power) for x in numbers))
    return forms["power" if len(numbers) == 1 else "(power)"].format(text, power) if power else text


_PLAIN = {
    **{"<": "< {}", ">": "> {}", "±": "{} ± {}", "+-": "{} +{} -{}", "range": "[{}, {}]"},
    **{"none": "no limit", "power": "{}e{}", "(power)": "({})e{}", "or": " or "},
}
_MATH = _PLAIN | {
    **{"±": r"{} \pm {}", "+-": "{}^{{+{}}}_{{-{}}}", "none": r"\mbox{no limit}"},
    "or": r"\ \mbox{or}\ ",
    **{"power": r"{} \times 10^{{{}}}", "(power)": r"({}) \times 10^{{{}}}"},
}


def _rows(contents: Contents, escape: Callable[[str], str]) -> list[list[str]]:
    cells = contents.cells(lambda found: _written(found, _PLAIN) + " †" * (not found.reliable))
    header = [f"{percent(contents.level)} limits", *map(escape, contents.titles)]
    return [header, *([escape(name), *row] for name, row in cells.items())]


def _padded(rows: list[list[str]]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [list(map(str.ljust, row, widths)) for row in rows]


def _text(contents: Contents) -> str:
    lines = ["   ".join(row).rstrip() for row in _padded(_rows(contents, one_line))]
    if notes := contents.notes:
        lines += ["", "† not reliable", *note_lines(notes)]
    return "\n".join(lines)


def _markdown(contents: Contents) -> str:
    header, *rows = _padded(_rows(contents, as_markdown))
    lines = [f"| {' | '.join(row)} |" for row in (header, ["-" * len(c) for c in header], *rows)]
    return "\n".join([*lines, *(f"\n† {as_markdown(note)}" for note in contents.notes)])


def _csv(contents: Contents) -> str:
    """Each number has a cell of its own, since a spreadsheet would run -1.0 +0.2 -0.1 as a sum."""
    has_modes = any(len(pieces_of(each)) > 1 for c in contents.columns for each in c.values())

    def write(found: Interval) -> str:
        numbers, width = (found.centre, found.lower, found.upper), 10.0 ** (_place(found) + 1)
        cells = ("" if x is None else rounded(x, width) for x in numbers)
        pieces = [as_csv(ends_in_words(pieces_of(found), _narrowest(found)))] * has_modes
        return ",".join([*cells, str(found.reliable).lower(), *pieces])

    parts = "mean", *(f"{end} {percent(contents.level)}" for end in ("lower", "upper")), "reliable"
    parts += ("pieces",) * has_modes
    header = [as_csv(one_line(f"{title} {part}")) for title in contents.titles for part in parts]
    rows = (
        [as_csv(one_line(name)), *(cell or "," * (len(parts) - 1) for cell in row)]
        for name, row in contents.cells(write).items()
    )
    return "\n".join(map(",".join, [["parameter", *header], *rows]))


def _latex(contents: Contents) -> str:
    def write(found: Interval) -> str:
        return f"${_written(found, _MATH)}$" + r"\,$^\dagger$" * (not found.reliable)

    titles = [title_as_latex(title) or as_latex(title) for title in contents.titles]
    header, *rows = _padded(
        [
            [as_latex(f"{percent(contents.level)} limits"), *titles],
            *(
                [label_as_latex(n, contents.labels[n]), *r]
                for n, r in contents.cells(write).items()
            ),
        ]
    )
    footnote = rf"\multicolumn{{{len(header)}}}{{l}}{{$^\dagger$ not reliable}} \\"
    return "\n".join(
        [
            *(f"% {as_latex(note)}" for note in contents.notes),
            rf"\begin{{tabular}}{{l{'c' * len(titles)}}}",
            r"\hline",
            " & ".join(header) + r" \\",
            r"\hline",
            *(" & ".join(row) + r" \\[2pt]" for row in rows),
            r"\hline",
            *[footnote] * bool(contents.notes),
            r"\end{tabular}",
        ]
    )
