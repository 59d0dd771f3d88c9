"""Priors and measurements as a shell gives them."""

import re
from collections.abc import Sequence
from typing import Any

import click

from . import options


def distributions(_: Any, option: click.Parameter, texts: Sequence[str]) -> dict[str, Any] | None:
    """From NAME=norm(0,1), NAME=uniform or NAME=LOWER:UPPER."""
    pairs = options.formulas(_, option, texts) or {}
    return {name: _distribution(text) for name, text in pairs.items()} or None


def _distribution(text: str) -> Any:
    from scipy import stats

    if text == "uniform":
        return text
    try:
        if ":" in text:
            lower, upper = (float(end) if end.strip() else None for end in text.split(":"))
            return lower, upper
        match = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
        if match and isinstance(family := vars(stats).get(match[1]), stats.rv_continuous):
            parts = [part.rpartition("=") for part in match[2].split(",") if part.strip()]
            named = {key.strip(): float(value) for key, _, value in parts if key}
            return family(*(float(value) for key, _, value in parts if not key), **named)
    except (TypeError, ValueError):
        pass
    raise click.BadParameter(
        f"{text!r} is not a distribution of scipy.stats with its arguments, such as norm(0.06,0.01)"
    )
