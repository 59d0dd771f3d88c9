"""Numbers rounded as papers round them, and users' text kept as text in each format."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

_GREEK = re.compile(
    "alpha|beta|epsilon|zeta|eta|iota|kappa|mu|nu|rho|tau|chi|[Gg]amma|[Dd]elta|[Tt]heta|[Ll]ambda"
    "|[Xx]i|[Pp]i|[Ss]igma|[Uu]psilon|[Pp]hi|[Pp]si|[Oo]mega"
)
# LaTeX has these without any package, and none of them reads, writes or defines anything.
_COMMAND = re.compile(
    _GREEK.pattern + "|var(epsilon|theta|phi|rho)|(math)?(rm|it|bf|cal)|math(sf|tt)|ln|log|exp|sin"
    "|cos|tan|max|min|sum|prod|int|sqrt|frac|left|right|[lr]angle|bar|hat|tilde|d?dot|vec|overline"
    "|ast|star|odot|oplus|otimes|bullet|circ|cdot|times|pm|mp|sim|approx|equiv|prime|ell|hbar|infty"
    "|partial|nabla|perp|parallel|dagger|to|quad"
)
_MATH = re.compile(r"(?:\\[A-Za-z]+|\\[,;! _%]|[A-Za-z0-9 _^{}()\[\]+*/=<>|.,:;!'-])+")
_SYMBOL = re.compile(r"[A-Za-z](_([A-Za-z0-9]|\{.+\}))?")
_LATEX = {
    **{mark: "\\" + mark for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*`-"},  # no option of the last row's \\, and no ligature
    **dict(zip("<>|×±−", ["$<$", "$>$", "$|$", "$\\times$", "$\\pm$", "$-$"], strict=True)),
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    '"': "''",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))


def last_place(width: float) -> int:
    """The power of ten of a width's second digit."""
    return math.floor(math.log10(width * 1.005)) - 1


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


def as_latex(text: str) -> str:
    """Letter for letter, in ASCII."""
    return "".join(map(_latex_character, one_line(text)))


def _latex_character(mark: str) -> str:
    if mark in _LATEX or mark.isascii():
        return _LATEX.get(mark, mark)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(mark, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if _GREEK.fullmatch(name := name if greek[1] == "SMALL" else name.title()):
            return f"$\\{name}$"
    letter, *accents = unicodedata.normalize("NFKD", mark)
    if letter.isascii() and letter.isalnum() and (accent := "".join(accents)) in ("", *_ACCENTS):
        return f"\\{_ACCENTS[accent]}{{{letter}}}" if accent else letter
    return f"{{[U+{ord(mark):04X}]}}"


def is_plain_name(name: str, label: str) -> bool:
    """A name that stands in for a missing label is text, unless it is plainly a symbol."""
    return label == name and "\\" not in label and not _SYMBOL.fullmatch(label)


def label_as_latex(name: str, label: str) -> str:
    """As math if it is sound math, and otherwise letter for letter."""
    if is_plain_name(name, label):
        return as_latex(name)
    return title_as_latex(label if "$" in label else f"${label}$") or as_latex(label)


def title_as_latex(text: str) -> str:
    """With its ``$...$`` as math. Empty if any of that is not sound."""
    parts = text.split("$")
    if len(parts) % 2 == 0 or not all(map(_is_math, parts[1::2])):
        return ""
    return "".join(f"${part}$" if i % 2 else as_latex(part) for i, part in enumerate(parts))


def _is_math(text: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    if not _MATH.fullmatch(text) or not all(
        map(_COMMAND.fullmatch, re.findall(r"\\([A-Za-z]+)", text))
    ):
        return False
    # Matplotlib lets these pass, and TeX does not.
    script = r"\s*(?:\{[^{}]*\}|\\[A-Za-z]+|[^\\{])\s*"
    if re.search(rf"[_^]\s*(?:[_^}}']|\\(?:sqrt|left|ln|log|,))|\^{script}['^]|_{script}_", text):
        return False
    try:
        return MathTextParser("path").parse(f"${text}$") is not None
    except (ValueError, RecursionError):
        return False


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
