"""An emcee move that proposes from a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.protocol import Density
from ..errors import GaussPostError
from ..fitting.quick_fit import widened
from ..numerics.arrays import Array
from ..parameters.names import as_names, columns_of

# A walker that strays beyond the fit's tails would otherwise stay there for a long time.
_TAILS = {1.0: 0.9, 2.0: 0.1}


def move_from(posterior: FlowDensity, names: Sequence[str] | None) -> Any:
    """The move for a sampler of the named parameters."""
    from emcee.moves import MHMove

    names = list(posterior.names) if names is None else list(as_names(names))
    return MHMove(_Proposal(widened(posterior, _TAILS), names, columns_of(posterior.names, names)))


@dataclass(frozen=True)
class _Proposal:
    density: Density
    names: list[str]
    columns: list[int]

    def __call__(self, old: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        if old.shape[1] != len(self.names):
            raise GaussPostError(
                f"the sampler has {old.shape[1]} parameters and the move has {len(self.names)} "
                f"({', '.join(self.names)}); give independence_move the sampler's names"
            )
        rng, new = np.random.default_rng(random.randint(2**31, size=4)), old.copy()
        new[:, self.columns] = self.density.sample(len(old), rng)
        back, forth = self.density.log_prob(np.stack([old, new])[..., self.columns])
        return new, back - np.where(np.isfinite(forth), forth, np.inf)
