"""Array-valued variables, flattened to columns named as ``theta[0]`` or ``z[1,2]``."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..samples.origin import Origin
from .run import Columns, Order, Run


@dataclass(frozen=True)
class Variable:
    name: str
    indices: Sequence[Sequence[Any]]
    """The labels along each of its own axes."""
    get: Callable[[], Array]
    """Its values, of shape (chain, draw, ...), fetched only if they are wanted."""

    @classmethod
    def of(cls, name: str, values: Array) -> "Variable":
        return cls(name, [range(length) for length in values.shape[2:]], lambda: values)

    @property
    def columns(self) -> list[str]:
        if not self.indices:
            return [self.name]
        return [f"{self.name}[{','.join(map(str, at))}]" for at in itertools.product(*self.indices)]


def run_of(variables: list[Variable], origin: Origin, order: Order) -> Run:
    places = [
        (owner, at)
        for owner, variable in enumerate(variables)
        for at in np.ndindex(*map(len, variable.indices))
    ]

    def load(columns: list[int]) -> list[Columns]:
        grids: dict[int, Array] = {}
        for owner, own in itertools.groupby(sorted(columns), lambda column: places[column][0]):
            values, wanted = variables[owner].get(), list(own)
            for column in wanted:
                grid = values[:, :, *places[column][1]]
                # A view would keep the elements that nobody asked for.
                grids[column] = grid.copy() if grid.size * len(wanted) < values.size else grid
        return [[grids[c][chain] for c in columns] for chain in range(len(grids[columns[0]]))]

    vectors = {variable.name: variable.columns for variable in variables if variable.indices}
    names = [name for variable in variables for name in variable.columns]
    aliases = {name.replace(",", ", "): name for name in names if "," in name}
    return Run(names, load, origin, order, vectors=vectors, aliases=aliases)
