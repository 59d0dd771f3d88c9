"""Names and labels for Matplotlib, which would fail on math that is not sound."""

import re
from itertools import accumulate

from .latex import as_latex, is_plain_name, without_packages
from .text import one_line

_DEEPEST = 8  # Matplotlib's parser takes a time that doubles with each level of braces


def label_as_math(name: str, label: str) -> str:
    if is_plain_name(name, label):
        return _literal(label)
    math = label if "$" in label.replace(r"\$", "") else f"${label}$"
    return next(filter(_can_typeset, (math, without_packages(math))), _literal(label))


def label_for_getdist(label: str) -> str:
    """A label that can be drawn once GetDist has put it between dollar signs."""

    def upright(text: str) -> str:
        text = re.sub(r"[ _%{}]", r"\\\g<0>", re.sub(r"[\\$^#&~]", " ", one_line(text)))
        return text and rf"\mathrm{{{text}}}"

    parts = label.split("$")
    if len(parts) > 1:
        parts[::2] = map(upright, parts[::2])
    math = "".join(parts)
    sound = (each for each in (math, without_packages(math)) if _can_typeset(f"${each}$"))
    return next(sound, upright(label))


def legend_text(text: str) -> str:
    """The text with its ``$...$`` as math if that is sound, and otherwise letter for letter."""
    text = text if text.count("$") >= 2 and _can_typeset(text) else _literal(text)
    # Matplotlib before 3.10 leaves out of the legend what starts with an underscore.
    return " " + text if text.startswith("_") else text


def _uses_tex() -> bool:
    from matplotlib import rcParams

    return bool(rcParams["text.usetex"])


def _literal(text: str) -> str:
    return as_latex(text) if _uses_tex() else text.replace("$", r"\$")


def _can_typeset(text: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    depth = max(accumulate((mark == "{") - (mark == "}") for mark in text), default=0)
    if depth > _DEEPEST or text.replace(r"\$", "").count("$") % 2:
        return False
    try:
        return _uses_tex() or MathTextParser("path").parse(text) is not None
    except (ValueError, RecursionError):
        return False
