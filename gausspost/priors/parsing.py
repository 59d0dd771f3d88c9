"""The one reading of ``prior=``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import GaussPostError
from ..numerics.arrays import Array
from ..parameters.names import as_bounds, columns_of, ends_of
from .prior import FLAT, Prior
from .terms import Function, Term, is_function_with_names


@dataclass(frozen=True)
class Given:
    """What the user says of one run's prior."""

    singles: Mapping[str, Prior] = field(default_factory=dict)
    """Each is cut to the run's bounds, or to its entry in ``ranges``."""
    ranges: Mapping[str, Array] = field(default_factory=dict)
    """From pairs ``(lower, upper)``, which stand in place of the range that the files state."""
    joint: Term | None = None
    """A log density of several parameters."""


def parse_prior(
    given: Any, names: Sequence[str], vectorized: bool, fitted: Callable[[Any], Term | None]
) -> Given:
    """``fitted`` gives the density of a Posterior or of its path, and None for anything else."""
    if given is None:
        return Given()
    if isinstance(given, str) and given == "uniform":
        return Given(dict.fromkeys(names, FLAT))
    if isinstance(given, Mapping):
        columns_of(given, names)
        pairs = {name: each for name, each in given.items() if isinstance(each, tuple | list)}
        return Given(
            {name: FLAT if name in pairs else _single(name, each) for name, each in given.items()},
            {name: ends_of(pair) for name, pair in as_bounds(pairs, list(pairs)).items()},
        )
    if (density := fitted(given)) is not None:
        return Given(joint=density)
    if is_function_with_names(given) or (callable(given) and not hasattr(given, "logpdf")):
        return Given(joint=Function.of(given, vectorized))
    shown = repr(given) if isinstance(given, str) else f"a {type(given).__name__}"
    raise GaussPostError(
        f"{shown} is not a prior; give "
        '"uniform", {name: scipy distribution or (lower, upper)}, a function that '
        f"returns its log, or a Posterior fitted to samples of it"
    )


def _single(name: str, given: Any) -> Prior:
    return FLAT if isinstance(given, str) and given == "uniform" else Prior.of(name, given)
