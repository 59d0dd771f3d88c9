"""What the layers above ask of a density."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from ..numerics.arrays import Array
from ..parameters.names import Bound, Seed


@runtime_checkable
class Density(Protocol):
    """A normalised density of named parameters that can be evaluated and sampled.

    `FlowDensity` is the one that a fit gives. Code that needs its maps asks for it by name.
    """

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def bounds(self) -> Mapping[str, Bound]: ...

    def log_prob(self, x: Array) -> Any:
        """At points of shape (..., d); -inf outside the bounds."""

    def sample(self, n: int, seed: Seed = None) -> Array:
        """Independent draws, shape (n, d)."""
