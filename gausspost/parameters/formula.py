"""Arithmetic on named parameters. The text is parsed here, and never given to Python."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn, Self

import numpy as np

from ..errors import GaussPostError

MOST_CHARACTERS = 2000
MOST_NESTING = 32

_NAME = r"[^\W\d]\w*(?:\.\w+)*(?:\[[\w, ]+\])*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<function>{_NAME})(?=\s*\()|(?P<name>{_NAME}|`[^`]+`)|(?P<mark>\*\*|\S)"
)
_MODULE = re.compile(r"^(np|numpy|math)\.")
_CONSTANTS = {"pi": math.pi} | {
    f"{module}.{name}": getattr(math, name)
    for module in ("np", "numpy", "math")
    for name in ("pi", "e")
}
_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "log2", "log1p", "expm1")},
    **{name: getattr(np, name) for name in ("sqrt", "cbrt", "abs", "power", "hypot", *_ANGLES)},
    **{start + name: getattr(np, f"arc{name}") for name in _ANGLES for start in ("a", "arc")},
    **{"ln": np.log, "pow": np.power, "mod": np.mod, "atan2": np.arctan2, "arctan2": np.arctan2},
    **{"min": np.minimum, "minimum": np.minimum, "max": np.maximum, "maximum": np.maximum},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_TYPESET = str.maketrans({"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "**2"})

Step = float | str | np.ufunc
"""Push a number, push a parameter, or apply a function to the top of the stack."""


@dataclass(frozen=True)
class Formula:
    """An expression such as ``sigma8 * sqrt(omegam / 0.3)``. An odd name goes in backticks."""

    text: str
    steps: tuple[Step, ...] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _Parser(self.text).parse())

    @classmethod
    def of(cls, given: Any, names: Collection[str] = ()) -> Self:
        """From a user's text, in which one of ``names`` is never taken for a constant."""
        if not isinstance(given, str):
            raise GaussPostError(f'a formula is text, such as "100 * h", not {given!r}')
        text = cls(as_typed(given.strip())).text
        return cls(
            _TOKEN.sub(lambda t: quoted(t[0]) if t["name"] and t[0] in names else t[0], text)
        )

    @classmethod
    def named(cls, name: str) -> Self:
        return cls(quoted(name))

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls(repr(float(value)))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    @property
    def bare_name(self) -> str | None:
        """The name, if it is no more than one."""
        return self.names[0] if len(self.steps) == 1 and self.names else None

    def __str__(self) -> str:
        return self.text

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, np.ufunc):
                    stack[-step.nin :] = [step(*stack[-step.nin :])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def substituted(self, formulas: Mapping[str, "Formula"]) -> "Formula":
        """With other expressions in place of some names, all at once."""
        if self.bare_name in formulas:
            return formulas[self.names[0]]

        def put(token: re.Match[str]) -> str:
            is_name = token["name"] and token[0] not in _CONSTANTS
            if not is_name or (new := formulas.get(token[0].strip("`"))) is None:
                return token[0]
            return new.text if len(new.steps) == 1 else f"({new.text})"

        return Formula(_TOKEN.sub(put, self.text))


def as_typed(text: str) -> str:
    """With the signs of text pasted from a paper as a keyboard has them, except in backticks."""
    parts = text.split("`")
    parts[::2] = (part.translate(_TYPESET) for part in parts[::2])
    return "`".join(parts)


def quoted(name: str) -> str:
    return name if re.fullmatch(_NAME, name) and name not in _CONSTANTS else f"`{name}`"


def as_formula(text: Any) -> Formula | None:
    """None if it is not one."""
    try:
        return Formula.of(text)
    except GaussPostError:
        return None


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str) -> None:
        self.text, self.depth = text, 0
        if len(text) > MOST_CHARACTERS:
            self.refuse(f"it is over the limit of {MOST_CHARACTERS} characters")
        self.tokens = list(_TOKEN.finditer(text))[::-1]
        self.steps: list[Step] = []

    def parse(self) -> tuple[Step, ...]:
        self.sum()
        if self.tokens:
            self.unexpected()
        return tuple(self.steps)

    def refuse(self, cause: str) -> NoReturn:
        shown = self.text if len(self.text) < 80 else self.text[:77] + "..."
        raise GaussPostError(f"cannot read the formula {shown!r}: {cause}")

    def unexpected(self) -> NoReturn:
        found = f"{self.tokens[-1][0]!r} is out of place" if self.tokens else "it ends too soon"
        self.refuse(
            f"{found}; use numbers, names, + - * / **, brackets and functions such as sqrt, and "
            "put a name that holds other marks in `backticks`"
        )

    def take(self, *marks: str) -> str | None:
        return self.tokens.pop()[0] if self.tokens and self.tokens[-1]["mark"] in marks else None

    def sum(self) -> None:
        self.product()
        while mark := self.take("+", "-"):
            self.product()
            self.steps.append(_OPERATORS[mark])

    def product(self) -> None:
        self.signed()
        while mark := self.take("*", "/"):
            self.signed()
            self.steps.append(_OPERATORS[mark])

    def signed(self) -> None:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.refuse(f"it is nested over the limit of {MOST_NESTING} levels")
        if mark := self.take("+", "-"):
            self.signed()
            self.steps += [np.negative] * (mark == "-")
        else:
            self.atom()
            if self.take("**", "^"):
                self.signed()
                self.steps.append(np.power)
        self.depth -= 1

    def atom(self) -> None:
        if self.take("("):
            self.sum()
            self.close()
        elif not self.tokens or self.tokens[-1]["mark"]:
            self.unexpected()
        elif (token := self.tokens.pop())["number"]:
            self.steps.append(float(token[0]))
        elif token["name"]:
            self.steps.append(_CONSTANTS.get(token[0], token[0].strip("`")))
        else:
            self.call(token[0])

    def call(self, name: str) -> None:
        if (function := _FUNCTIONS.get(_MODULE.sub("", name))) is None:
            self.refuse(f"{name} is not one of the functions {', '.join(sorted(_FUNCTIONS))}")
        count = 0
        while self.take("," if count else "("):
            self.sum()
            count += 1
        self.close()
        if count != function.nin:
            self.refuse(f"{name} takes {('one argument', 'two arguments')[function.nin - 1]}")
        self.steps.append(function)

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected()
