"""The function to refine to, and what is known of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...parameters.names import Bound, ends_of
from ...priors.prior import FLAT
from ...samples.origin import Origin


@dataclass(frozen=True)
class Target:
    function_of: Callable[[Sequence[str]], Callable[[Array], Any]]
    """Gives the function that takes points with the parameters in this order."""
    bounds: Mapping[str, Bound]
    labels: Mapping[str, str] = field(default_factory=dict)
    periodic: Sequence[str] = ()
    origin: Origin | None = None
    """What a model states of its priors. A plain function states nothing."""
    columns: Sequence[str] = ()
    """The derived parameters that each call returns."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names that a start may have for the parameters."""

    def prior_draws(self, name: str, n: int, rng: np.random.Generator) -> Array:
        """Where to look first for a parameter that the start lacks."""
        prior = FLAT if self.origin is None else self.origin.priors[name]
        return prior.quantiles(rng.random(n), ends_of(self.bounds[name]))
