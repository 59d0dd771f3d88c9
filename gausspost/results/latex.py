"""Names and labels as LaTeX that is sure to compile, and to run nothing."""

import re
import unicodedata

from ..notes import Note, warn
from .text import one_line

_GREEK = re.compile(
    "alpha|beta|epsilon|zeta|eta|iota|kappa|mu|nu|rho|tau|chi|[Gg]amma|[Dd]elta|[Tt]heta|[Ll]ambda"
    "|[Xx]i|[Pp]i|[Ss]igma|[Uu]psilon|[Pp]hi|[Pp]si|[Oo]mega"
)
_FENCE = r"\s*(?:[()\[\]|.]|\\[{}|]|\\[lr]angle(?![A-Za-z]))"
# The part that each token plays. LaTeX has all these without a package, and none of them reads,
# writes or defines anything.
_TOKENS = re.compile(
    rf"(?P<x>\\(?:{_GREEK.pattern}|var(?:epsilon|theta|phi|rho)|[lr]angle|ast|star|odot|oplus|otimes"
    r"|bullet|circ|cdot|times|pm|mp|sim|approx|equiv|prime|ell|infty|partial|nabla|perp|parallel"
    r"|dagger|to|[lg]eq?|neq?|ll|gg|simeq|propto|(?:right|left)arrow|mid|vert|in|[lc]dots|Re|Im"
    r"|varsigma|varpi|top|bot|uparrow|downarrow)(?![A-Za-z])|\\[{}|]|[A-Za-z0-9()\[\]+*/=<>|.,:;!-])"
    r"|(?P<s>\\(?:rm|it|bf|cal)(?![A-Za-z]))"
    r"|(?P<o>\\(?:ln|log|exp|sin|cos|tan|max|min|sum|prod|int|hbar|q?quad|sinh|cosh|tanh|arc(?:sin|cos|tan)|det|lg)(?![A-Za-z])"
    r"|\\[,:;! _%&#$]|~)"
    r"|(?P<m>\\math(?:rm|it|bf|cal|sf|tt)(?![A-Za-z]))"
    r"|(?P<a>\\(?:sqrt(?!\s*\[)|bar|hat|tilde|d?dot|vec|overline|underline|wide(?:hat|tilde)|check|breve)(?![A-Za-z]))"
    rf"|(?P<f>\\frac(?![A-Za-z]))|(?P<L>\\left{_FENCE})|(?P<R>\\right{_FENCE})"
)
# A label is reduced to one letter for each token, and then group by group. What results is x if
# it can be any argument, z if it can only be a sub- or superscript, and y if it can be neither.
_FLAT = r"(?:[xyzo]|(?:s+(?!s)|'+(?:_[xz])?|\^[xz](?:_[xz])?|_[xz](?:\^[xz]|'+)?)(?![_^']))*"
_RULES = {rf"\{{{_FLAT}\}}": "x", "mx": "z", rf"L{_FLAT}R|ax|fxx": "y"}
# Commands of amsmath and other packages, and what LaTeX alone has for them.
_PLAINER = {
    **dict.fromkeys(("text", "textrm", "textnormal", "textup", "mbox", "operatorname"), "mathrm"),
    **dict.fromkeys(("textbf", "boldsymbol", "bm", "mathbb"), "mathbf"),
    **{"textit": "mathit", "textsf": "mathsf", "texttt": "mathtt", "mathscr": "mathcal"},
    **{"tfrac": "frac", "dfrac": "frac", "lvert": "vert", "rvert": "vert"},
}
_LONGEST = 1000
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
    letter, *accents = list(unicodedata.normalize("NFKD", mark))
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
    if math := title_as_latex(label if "$" in label else f"${label}$"):
        return math
    if label != name and "\\" in label:
        text = (
            f"the label {label[:60]!r} of {name} is printed letter for letter, since LaTeX might "
            "not compile it without a package or a macro; edit the table, or the label"
        )
        warn(Note("misnamed", text, [name]))
    return as_latex(label)


def title_as_latex(text: str) -> str:
    """With its ``$...$`` as math. Empty if any of that is not sound."""
    parts = text.split("$")
    parts[1::2] = map(without_packages, parts[1::2])
    if len(text) > _LONGEST or len(parts) % 2 == 0 or not all(map(_is_math, parts[1::2])):
        return ""
    return "".join(f"${part}$" if i % 2 else as_latex(part) for i, part in enumerate(parts))


def without_packages(math: str) -> str:
    """The same math in commands that need no package, with Greek letters spelled out."""

    def keep_spaces(text: re.Match[str]) -> str:
        return re.sub(r"(?<!\\) ", r"\\ ", text[0])

    def spelled_out(letter: re.Match[str]) -> str:
        command = _latex_character(letter[0])
        return f"{{{command[1:-1]}}}" if command.startswith("$") else letter[0]

    math = re.sub(r"(?<=\\)(?:text[a-z]*|mbox)\{[^{}]*\}", keep_spaces, math)
    math = re.sub(r"(?<=\\)[A-Za-z]+", lambda name: _PLAINER.get(name[0], name[0]), math)
    return re.sub(r"[^\x00-\x7f]", spelled_out, math)


def _is_math(text: str) -> bool:
    """Whether TeX is sure to take it: its groups reduce, from the inside out, to a flat list."""
    parts, last = _TOKENS.sub(lambda token: token.lastgroup or "", text).replace(" ", ""), ""
    while parts != last:
        last = parts
        for rule, result in _RULES.items():
            parts = re.sub(rule, result, parts)
    return bool(parts and re.fullmatch(_FLAT, parts) and not re.search("' +'", text))
