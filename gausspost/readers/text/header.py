"""The names of a table's columns, from the lines above its rows."""

import re
from pathlib import Path
from statistics import fmean

from ...errors import GaussPostError, option
from ...parameters.codes import guessed_meaning
from ..roles import names_weights
from ..run import Notes, listed
from .layout import are_positions, counts_rows
from .lines import Layout, cells_of, is_row, legible, number

_COMMENT = re.compile(r"\s*(?:#+|%+|//|!|;(?=\s))")
_LEAD_IN = re.compile(
    r"\s*(?:(?:col(?:umn)?s?|fields|format|header|names|param(?:eter)?s|var(?:iable)?s|labels)"
    r"(?: names| are)?\s*[:=]|col(?:umn)?s\s)\s*",
    re.I,
)
_NUMBERING = re.compile(
    r"(?:^|(?<=[\s,;|]))(?:col(?:umn)?\s*)?(?:[(\[](\d+)[)\]]:?|(\d+)(?:\s*[:.)=]|[\s_]))\s*", re.I
)
_BRACKETED = r"\[[^][]*\]|\([^()]*\)"
_BLANK = re.compile(rf"|{_BRACKETED}|[-=:]+")
_UNIT = re.compile(
    r"none|unitless|dimensionless|arb\.?|n/?a|[kMG]pc|km|cm|kg|[kMGm]?eV|deg|rad|arcsec|arcmin|mag"
    r"|[MG]?yr|days?|sec|[kMG]?Hz|M_?sun|float\d*|double|int\d*|%|.*\b(km|Mpc|s|kg|eV)\b.*",
)
_PROSE = re.compile(
    "created|generated|written|made|saved|produced|version|date|samples|output|the|of|by|from|with",
    re.I,
)
_UNIT_OR_SYMBOL = ("m", "s", "g", "K", "J", "W", "V", "pc")
_CLEAR_LEAD = 0.5


def header_of(
    above: list[str], layout: Layout, rows: list[list[str]], path: Path, notes: Notes
) -> tuple[int | None, list[str] | None]:
    """The line that best names the columns, and its names. It may lie among titles and units."""
    filled = [at for at, line in enumerate(above) if line.strip()]
    comments = [at for at in filled if _COMMENT.match(above[at]) and not _is_index(above[at])]
    plain = [at for at in filled if at not in comments and is_row(above[at])]
    plain = [at for at in plain if not _is_counts(cells_of(above[at], layout.delimiter))][-3:]
    found = []
    for at in plain + comments:
        if cells := _names_in(above[at], layout, rows, at in comments):
            score = fmean(map(_likeness_to_a_name, cells)) + 3 * any(map(names_weights, cells))
            if at in plain and all(map(str.strip, above[at:])) and not _are_units(cells):
                score += 1.5
            if layout.delimiter and layout.delimiter not in above[at]:
                score -= 0.5
            score -= (not all(cells[1:])) + 0.5 * any(" " in cell for cell in cells)
            # Of two that are alike, names stand above their units, and below a remark.
            found.append((score, -at if at in plain else at, at, cells))
    if one_a_line := _listed_by_number([above[at] for at in comments], layout.width):
        found.append((9, 0, comments[-1], one_a_line))
    if not found:
        _refuse_unread_header(above, plain, comments, layout, path)
        return None, None
    score, _, place, cells = max(found)
    rivals = [each for each in found if each[3] != cells and each[0] > score - _CLEAR_LEAD]
    cells = [legible(cell, path).strip("\ufeff\u200b") for cell in cells]
    if rivals:
        notes.doubt(
            "ambiguous-column",
            f"lines {place + 1} and {rivals[0][2] + 1} of {path.name} could each name the columns; "
            f"took {listed(cells)}. If that is wrong, give {option('names')}",
        )
    return place, [cell and f"x{cell}" for cell in cells] if are_positions(cells) else cells


def _is_index(line: str) -> bool:
    """Such as "%,a,b", where the mark is itself a name."""
    return bool(re.match(r"[%!][,;]", line))


def _is_counts(cells: list[str]) -> bool:
    return all(cell.isdigit() or not cell for cell in cells) and not are_positions(cells)


def _are_units(cells: list[str]) -> bool:
    units = [c in _UNIT_OR_SYMBOL or bool(_BLANK.fullmatch(c) or _UNIT.fullmatch(c)) for c in cells]
    return all(units)


def _likeness_to_a_name(cell: str) -> float:
    """1 for a symbol, 0 for a word or for LaTeX, and -1 for a unit, a number, a date or prose."""
    if not cell or cell in _UNIT_OR_SYMBOL or "\\" in cell or "$" in cell:
        return 0
    bare = re.sub(_BRACKETED, "", cell).strip()
    if _PROSE.fullmatch(bare):
        return -1
    if not bare or _UNIT.fullmatch(bare) or re.fullmatch(r"[-+\d.:/TZ ]+|.*[:.]", bare):
        return -1
    return float(len(bare) <= 2 or bool(re.search(r"[\d_]", cell) or guessed_meaning(bare)))


def _names_in(
    line: str, layout: Layout, rows: list[list[str]], is_comment: bool
) -> list[str] | None:
    """A name for each column, if the line can be read so. People type headers by hand."""
    text = _COMMENT.sub("", line, count=1).rstrip() if is_comment else line
    texts = [text]
    if lead_in := _LEAD_IN.match(text):
        # With a colon it is no name, even if the count of words would then be right.
        texts = [text] * (not re.search("[:=]", lead_in[0])) + [text[lead_in.end() :]]
    width = layout.width
    for text in map(_without_numbering, texts):
        for delimiter in dict.fromkeys([layout.delimiter or ",", ",", "\t", None]):
            cells = [re.sub("^['`](.*)['`]$", r"\1", cell) for cell in cells_of(text, delimiter)]
            if (is_comment and "=" in cells) or all(map(_BLANK.fullmatch, cells)):
                continue
            if delimiter is None and re.search(rf"\s({_BRACKETED})(\s|$)", text):
                cells = cells_of(re.sub(rf"\s({_BRACKETED})(?=\s|$)", "", text), None)  # units
            if len(cells) == width - 1 and not any(row[-1] for row in rows):
                cells = [*cells, ""]
            if len(cells) == width - 1 > 1 and not is_comment and counts_rows(rows, False):
                cells = ["", *cells]  # R names every column but the first
            while len(cells) > width and not cells[-1]:
                cells.pop()
            if cells[1:] and not any(cells[1:]) and any(any(row[1:]) for row in rows):
                return None  # a title, which a spreadsheet has padded with empty cells
            if len(cells) == width and 2 * sum(map(bool, cells)) >= width - 1:
                return cells
    return None


def _without_numbering(text: str) -> str:
    """From "1:weight 2:H0" or "(1) weight (2) H0" to the bare names."""
    numbers = [int(a or b) for a, b in _NUMBERING.findall(text)]
    counts_up = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))
    is_named = any(map(str.isalpha, text))
    return _NUMBERING.sub("", text) if len(numbers) > 1 and counts_up and is_named else text


def _listed_by_number(comments: list[str], width: int) -> list[str] | None:
    """Names that have a comment each, as in "# 1 weight" or "# column 2: H0 [km/s/Mpc]"."""
    texts = (_COMMENT.sub("", line, count=1).strip() for line in comments)
    named = [
        (int(match[1] or match[2]), words[0].rstrip(",:;"))
        for text in texts
        if (match := _NUMBERING.match(text)) and (words := text[match.end() :].split())
    ]
    names = [name for _, name in named]
    in_order = [n for n, _ in named] in (list(range(width)), list(range(1, width + 1)))
    are_names = len(set(names)) == width > 1 and all(number(name) is None for name in names)
    return names if in_order and are_names else None


def _refuse_unread_header(
    above: list[str], plain: list[int], comments: list[int], layout: Layout, path: Path
) -> None:
    if plain and any(cells_of(above[plain[-1]], layout.delimiter)[1:]):
        line = above[plain[-1]].strip().encode(errors="replace").decode()
        raise GaussPostError(
            f"line {plain[-1] + 1} of {path}, {line[:60]!r}, does not have one name for each of "
            f"the {layout.width} columns; mend it, or start it with # if it is not the header"
        )


def mentions_weights(above: list[str]) -> bool:
    """Whether a line that could not be read as a header speaks of a column of weights."""
    text = re.sub(r"(?i)(equal|unit|no|without|same)[-_ ]weights?", "", "\n".join(above))
    return any(map(names_weights, re.findall("[A-Za-z]+", text)))
