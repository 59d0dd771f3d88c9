"""The density behind what a user passes as a posterior."""

from os import PathLike
from typing import Any

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from . import load


class HasDensity:
    """What the layers below `Posterior` know of it."""

    _density: FlowDensity


def density_of(given: Any, what: str = "this") -> FlowDensity:
    """The density of a Posterior, or of the one saved at a path."""
    if isinstance(given, str | PathLike):
        return load(given)
    if not isinstance(given, HasDensity):
        raise GaussPostError(
            f"{what} must be a Posterior or the path of a saved one, not {type(given).__name__}; "
            "gausspost.fit makes one from a chain or a Joint"
        )
    return given._density  # noqa: SLF001
