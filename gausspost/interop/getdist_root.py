"""A posterior in the form that GetDist's plotters take for an analytic density."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from getdist.densities import Density1D, Density2D, defaultContours
from getdist.gaussian_mixtures import MixtureND

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..marginals import Grid, Marginals
from ..numerics.arrays import Array
from ..parameters.names import Seed, columns_of
from ..results.figure_text import legend_text
from .getdist import label_of, to_mcsamples
from .getdist_names import parameters_of


class Curve(Density1D):
    """A 1-D density for GetDist. Unlike GetDist's own, its nodes may be unevenly spaced."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid.nodes[0].copy(), grid.density.copy(), list(grid.views[0]))
        # Probit unboxing can leave a spike on an active bound, which should not flatten the rest.
        bulk = grid.levels([0.05])[0] / self.P.max()
        self._peak = bulk if bulk < 0.7 and self.P.argmax() in (0, len(self.P) - 1) else 1.0

    def normalize(self, by: str = "integral", in_place: bool = False) -> "Curve":
        super().normalize(by, in_place)
        if by == "max":
            self.P /= self._peak
        return self

    def integrate(self, P: Array) -> float:
        return float(np.trapezoid(P, self.x))

    def initLimitGrids(self, factor: int | None = None) -> Any:
        if not np.allclose(np.diff(self.x), self.spacing, rtol=1e-3, atol=0):
            raise GaussPostError("the tails are too heavy for this; use the posterior's summary()")
        return super().initLimitGrids(factor)


class Surface(Density2D):
    """A 2-D density for GetDist. Its contours allow for the mass that is off the grid."""

    def __init__(self, grid: Grid) -> None:
        x, y = (nodes.copy() for nodes in grid.nodes)
        super().__init__(x, y, grid.density.T.copy(), [list(view) for view in grid.views])
        self._grid = grid

    def integrate(self, P: Array) -> float:
        return float(np.trapezoid(np.trapezoid(P, self.x), self.y))

    def getContourLevels(self, contours: Any = defaultContours) -> Array:
        masses = np.asarray(defaultContours if contours is None else contours)
        # Matplotlib refuses equal levels, which a plateau would give.
        apart = 1 - 1e-12 * masses
        return self._grid.levels(masses) * apart * (self.P.max() / self._grid.density.max())


class AnalyticRoot(MixtureND):
    """What `Posterior.to_getdist` gives. The plotters ask for this base class by name, but none of
    its Gaussian attributes exist here."""

    def __init__(self, post: FlowDensity, label: str | None) -> None:
        self._post, self.label = post, label_of(post) if label is None else str(label)
        self.names, self.dim = list(post.all_names), len(post.names)
        self.lims = list(post.limits(range(len(self.names)))[0].values())
        labels, derived = (
            list(map(post.label_of, self.names)),
            [*post.record.derived, *post.derived],
        )
        self.paramNames = parameters_of(self.names, labels, derived, post.periodic)

    def __repr__(self) -> str:
        return f"<GetDist root {self.label!r} of {', '.join(self.names)}>"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_marginals"}

    @cached_property
    def _marginals(self) -> Marginals:
        return Marginals.of(self._post)

    def _column(self, param: Any) -> int | None:
        """The column of a position, name, alias or ParamInfo; None if we lack it."""
        if isinstance(param, int | np.integer):
            return range(len(self.names))[param]
        name = getattr(param, "name", param)
        if name in self.names:
            return self.names.index(name)
        found = self.paramNames.parWithName(name, renames={name: getattr(param, "renames", [])})
        return None if found is None else self.names.index(found.name)

    def _known_column(self, param: Any) -> int:
        column = self._column(param)
        return columns_of([str(param)], self.names)[0] if column is None else column

    def get_label(self) -> str:
        return legend_text(self.label)

    def getLower(self, name: str) -> float | None:
        return None if (column := self._column(name)) is None else self.lims[column][0]

    def getUpper(self, name: str) -> float | None:
        return None if (column := self._column(name)) is None else self.lims[column][1]

    def density1D(self, index: Any = 0) -> Curve:
        # The plotters change what they are given, so each gets a copy.
        return Curve(self._marginals.grid(self._known_column(index)))

    def density2D(self, params: Any = None) -> Surface | None:
        """None if a parameter is not ours, which leaves this root out of that panel."""
        columns = [self._column(param) for param in params or range(self.dim)]
        known = [column for column in columns if column is not None]
        if len(columns) != 2 or len(set(known)) < len(known):
            raise GaussPostError("a 2-D density needs two different parameters")
        return Surface(self._marginals.grid(*known)) if len(known) == 2 else None

    def marginalizedMixture(self, params: Any, label: str | None = None) -> "Pair":
        if len(params) != 2:
            raise GaussPostError("use posterior.marginal(names).to_getdist() for this marginal")
        return Pair(self, list(params))

    def conditionalMixture(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise GaussPostError("use posterior.condition({name: value}).to_getdist() for this")

    def pdf(self, x: Any) -> Any:
        return np.exp(self._post.log_prob(x))

    def pdf_marged(self, index: Any, x: Any) -> Array:
        points = np.asarray(x, dtype=float)
        values = self._marginals.log_prob((self._known_column(index),), points.reshape(1, -1))
        return np.exp(values).reshape(points.shape)

    def autoRanges(self) -> list[tuple[float, float]]:
        return [self._marginals.grid(i).views[0] for i in range(self.dim)]

    def sim(self, size: int, random_state: Seed = None) -> Array:
        return self._post.sample(size, random_state)

    def MCSamples(self, size: int, random_state: Seed = None, label: str | None = None) -> Any:
        return to_mcsamples(self._post, size, random_state, label or self.label)


@dataclass(frozen=True)
class Pair:
    root: AnalyticRoot
    params: list[Any]

    def density2D(self) -> Surface | None:
        return self.root.density2D(self.params)
