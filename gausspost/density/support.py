"""The cuts of a density, beyond its box."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, Mask
from ..parameters.cut import Cut
from ..parameters.formula import Formula

LEAST_MASS = 1e-3


@dataclass(frozen=True)
class Support:
    """A density's cuts, and the share of the flow's mass inside them. False if there are none."""

    cuts: tuple[Cut, ...] = ()
    log_mass: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.cuts)

    @property
    def names(self) -> list[str]:
        return [name for cut in self.cuts for name in cut.names]

    def cuts_on(self, names: Collection[str]) -> tuple[Cut, ...]:
        """The cuts that involve only these names."""
        return tuple(cut for cut in self.cuts if all(name in names for name in cut.names))

    def substituted(self, formulas: Mapping[str, Formula]) -> "Support":
        return replace(self, cuts=tuple(cut.substituted(formulas) for cut in self.cuts))

    def by_rejection(
        self, draw: Callable[[int], Array], inside: Callable[[Array], Mask], n: int
    ) -> Array:
        """n draws inside the cuts, from a function that gives so many (n, d) draws of the flow."""
        if not self.cuts:
            return draw(n)
        kept, count = [draw(0)], 0
        while count < n:
            x = draw(min(int(1.05 * (n - count) / np.exp(self.log_mass)) + 16, 2**17))
            kept.append(x[inside(x)])
            count += len(kept[-1])
        return np.concatenate(kept)[:n]
