"""The user's functions and distributions as log densities of named parameters.

Like a Posterior, each has ``names``, and a ``log_prob`` of one point or of (n, d) points.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..errors import GaussPostError, option
from ..numerics.arrays import Array
from ..parameters.names import as_names
from .prior import Prior


class Term(Protocol):
    @property
    def names(self) -> Sequence[str]: ...
    def log_prob(self, x: Array) -> Any: ...


@dataclass(frozen=True)
class Function:
    names: tuple[str, ...]
    function: Callable[..., Any]
    keywords: tuple[str, ...] | None
    """The arguments that take the parameters, or None if they come as one array."""
    vectorized: bool

    @classmethod
    def of(cls, given: Any, vectorized: bool) -> "Function":
        """From a function of named arguments, or a pair (function of an array, names)."""
        if is_function_with_names(given):
            return cls(as_names(given[1]), given[0], None, vectorized)
        required = tuple(p.name for p in _arguments(given) if p.default is p.empty)
        if not required:
            raise GaussPostError(
                f"cannot tell which parameters {title_of(given)} takes; name its arguments after "
                'them, or pass (function, ["name", ...]) for a function of one array'
            )
        return cls(required, given, required, vectorized)

    @property
    def title(self) -> str:
        return title_of(self.function)

    @property
    def defaults(self) -> list[str]:
        """The arguments that stay at their defaults."""
        if self.keywords is None:
            return []
        return [p.name for p in _arguments(self.function) if p.default is not p.empty]

    def log_prob(self, x: Array) -> Any:
        if x.ndim == 1:
            return self.log_prob(x[None])[0]
        x = x.copy()  # the function may write to its argument
        found = self._call(x) if self.vectorized else [self._call(point) for point in x]
        try:
            values = np.asarray(found, dtype=np.float64)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.size != len(x):
            raise GaussPostError(
                f"{self.title} must return one number, its log, for each point"
                + ("; if it takes one point at a time, leave out vectorize=True" * self.vectorized)
            )
        values = values.reshape(len(x))
        if len(broken := np.flatnonzero(~(values < np.inf))):
            point = ", ".join(f"{n} = {v:g}" for n, v in zip(self.names, x[broken[0]], strict=True))
            raise GaussPostError(
                f"{self.title} gave {values[broken[0]]} at {point}; return -inf for a point that "
                f"is not allowed, or exclude it with {option('bounds')}"
            )
        return values

    def _call(self, x: Array) -> Any:
        if self.keywords is None:
            return self.function(x)
        return self.function(**dict(zip(self.keywords, x.T, strict=True)))


def is_function_with_names(given: Any) -> bool:
    if not (isinstance(given, tuple) and len(given) == 2 and callable(given[0])):
        return False
    return isinstance(given[1], str | list | tuple) and all(isinstance(n, str) for n in given[1])


def title_of(function: Any) -> str:
    return f"the function {getattr(function, '__name__', type(function).__name__)}"


def _arguments(function: Any) -> list[inspect.Parameter]:
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p for p in found if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


@dataclass(frozen=True)
class Distribution:
    """A prior or a measurement of one named parameter."""

    name: str
    prior: Prior
    period: float | None = None
    """That of an angle, whose distribution is then taken round the circle."""

    @property
    def names(self) -> tuple[str]:
        return (self.name,)

    def log_prob(self, x: Array) -> Any:
        if self.period is None:
            return self.prior.log_pdf(x[..., 0])
        nearest = x[..., 0] - self.period * np.round((x[..., 0] - self._median) / self.period)
        turns = [0] if self.prior.dist == "vonmises" else range(-3, 4)  # that one repeats itself
        return np.logaddexp.reduce([self.prior.log_pdf(nearest + k * self.period) for k in turns])

    @cached_property
    def _median(self) -> float:
        return float(self.prior.quantiles(np.array([0.5]), self.prior.support)[0])

    def __str__(self) -> str:
        return str(self.prior)
