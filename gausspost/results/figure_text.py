"""Names and labels for Matplotlib, which would fail on math that is not sound."""

from .latex import as_latex, is_plain_name


def label_as_math(name: str, label: str) -> str:
    if is_plain_name(name, label):
        return _literal(label)
    math = label if "$" in label.replace(r"\$", "") else f"${label}$"
    return math if _can_typeset(math) else _literal(label)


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

    if text.replace(r"\$", "").count("$") % 2:
        return False
    try:
        return _uses_tex() or MathTextParser("path").parse(text) is not None
    except ValueError:
        return False
