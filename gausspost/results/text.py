"""Numbers rounded as papers round them, and users' text kept as text in each format."""

import html
import math
import re
from collections.abc import Iterable, Sequence


def last_place(width: float) -> int:
    """The power of ten of a width's second digit. With no width to go by, six decimals."""
    return math.floor(math.log10(width * 1.005)) - 1 if 0 < width < math.inf else -6


def to_place(value: float, place: int) -> str:
    return f"{round(float(value), -place) + 0.0:.{max(-place, 0)}f}"


def rounded(value: float, width: float, error: float = 0.0) -> str:
    """To the second digit of the width, or to the last digit that twice the error leaves sure."""
    place = last_place(width)
    if error > 0:
        place = max(place, math.ceil(math.log10(2 * error)))
    value = round(float(value), -place) + 0.0
    power = max(math.floor(math.log10(abs(value))) if value else place, place)
    if -7 <= place <= 3 or (-4 <= power <= 3 and place < 0):
        return to_place(value, place)
    return f"{value:.{power - place}e}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def one_line(text: str) -> str:
    return "".join(mark if mark.isprintable() else " " for mark in text)


def as_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&@]|:(?=//)", r"\\\g<0>", one_line(text))


def as_csv(text: str) -> str:
    if re.fullmatch(r"[\w.][\w.+\[\]-]*", text):
        return text
    # A spreadsheet would run a leading = as a formula, even in quotes, but not after a space.
    return '"' + " " * (text[:1] in "=+-@") + text.replace('"', '""') + '"'


def html_table(rows: Sequence[Sequence[str]], caption: str = "", notes: Iterable[str] = ()) -> str:
    """The first row is the header."""

    def safe(text: str) -> str:  # a notebook would take $ and \( for the start of math
        return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))

    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{safe(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line(row, "td" if i else "th") for i, row in enumerate(rows))
    heading = caption and f"<caption>{safe(caption)}</caption>"
    below = "".join(f"<p><small>{safe(note)}</small></p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{heading}{body}</table>{below}</div>'
