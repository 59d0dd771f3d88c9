"""Marginal densities at points and on grids."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..density.flow_density import FlowDensity
from ..numerics.arrays import Array
from ..parameters.names import box_of
from .axis import Axis
from .draws import even_draws
from .levels import drawn_heights
from .ridge import Ridge
from .smoothing import interpolate, smooth_line, smooth_plane

Columns = tuple[int, ...]

_LEVEL_DRAWS = 2**16
_LEVEL_MASSES = np.linspace(0, 1, 4097)


@dataclass(frozen=True, eq=False)
class Grid:
    """A marginal density at the nodes of one or two axes, evenly spaced unless tails are heavy."""

    nodes: tuple[Array, ...]
    density: Array
    """Indexed by the axes in order."""
    views: tuple[tuple[float, float], ...]
    """The stretch of each axis that is worth showing."""
    heights: Array
    """The density on the contours that hold evenly spaced masses, from 0 to 1."""

    def levels(self, masses: Sequence[float] | Array) -> Array:
        """The density on the contours that hold these shares of the whole mass."""
        return np.interp(masses, _LEVEL_MASSES, self.heights)

    def transposed(self) -> "Grid":
        return Grid(self.nodes[::-1], self.density.T, self.views[::-1], self.heights)


class Marginals:
    """The 1-D and 2-D marginals of a density, from (d, n) draws and its bounds.

    If the density itself is given, a marginal is exact wherever it has a closed form.
    """

    def __init__(
        self, draws: Array, box: Array | None = None, post: FlowDensity | None = None
    ) -> None:
        self._draws, self._post = draws, post
        self._box = np.tile([-np.inf, np.inf], (len(draws), 1)) if box is None else box
        self._axes: dict[int, Axis] = {}
        self._grids: dict[Columns, Grid] = {}

    @classmethod
    def of(cls, post: FlowDensity, draws: int = 2**18) -> Self:
        """The columns are those of its `all_names`."""
        box = box_of(post.limits(range(len(post.all_names)))[0])
        return cls(even_draws(post, draws, names=post.all_names), box, post)

    def log_prob(self, columns: Columns, points: Array) -> Array:
        """ln density of one or two columns, in rising order, at (1, n) or (2, n) points."""
        box = self._box[list(columns)]
        inside = points.clip(box[:, :1], box[:, 1:])
        function = self._exact(columns) or self._smoothed(columns)
        return np.where((inside == points).all(axis=0), function(*inside), -np.inf)

    def grid(self, *columns: int) -> Grid:
        if list(columns) != sorted(columns):
            return self.grid(*columns[::-1]).transposed()
        if columns not in self._grids:
            self._grids[columns] = self._tabulate(columns)
        return self._grids[columns]

    def _tabulate(self, columns: Columns) -> Grid:
        axes = [self._axis(i) for i in columns]
        if len(columns) == 1:
            ridge, counts = None, [int(np.clip(512 * axes[0].crowding, 512, 8192))]
        else:
            ridge = self._ridge(columns)
            wanted = (max(160 * axis.crowding, 4 / ridge[1].thickness) for axis in axes)
            counts = [int(np.clip(count, 160, 1600)) for count in wanted]
        function = self._exact(columns) or self._smoothed(columns, ridge)
        nodes = tuple(axis.nodes(count) for axis, count in zip(axes, counts, strict=True))
        # Probit unboxing can make the density zero or infinite right on an active bound.
        inset = [np.r_[0.9 * x[0] + 0.1 * x[1], x[1:-1], 0.9 * x[-1] + 0.1 * x[-2]] for x in nodes]
        density = np.exp(function(*np.meshgrid(*inset, indexing="ij", sparse=True)))

        # Levels come from the draws, so they hold their mass whatever the grid leaves out.
        t = np.array([self._axis(i).position(self._draws[i, :_LEVEL_DRAWS]) for i in columns])
        places = t.clip(0, 1) * (np.array(counts)[:, None] - 1)
        is_thin = ridge is not None and ridge[1].thickness * min(counts) < 3
        heights = drawn_heights(density, places) if is_thin else interpolate(density, list(places))
        heights[((t < 0) | (t > 1)).any(axis=0)] = 0
        heights = np.sort(heights)[((1 - _LEVEL_MASSES) * (len(heights) - 1)).astype(int)]
        return Grid(nodes, density, tuple(axis.view for axis in axes), heights)

    def _axis(self, i: int) -> Axis:
        if i not in self._axes:
            self._axes[i] = Axis.of(self._draws[i], self._box[i])
        return self._axes[i]

    def _ridge(self, columns: Columns) -> tuple[int, Ridge]:
        """The order, 1 or -1, in which the first column best predicts the second, and how."""
        ridges = {
            order: Ridge.of(self._axis(i), self._axis(j), self._draws[i], self._draws[j])
            for order, (i, j) in {1: columns, -1: columns[::-1]}.items()
        }
        return min(ridges.items(), key=lambda each: each[1].tightness)

    def _exact(self, columns: Columns) -> Callable[..., Array] | None:
        if (part := self._post and self._post.exact_marginal(list(columns))) is None:
            return None

        def log_prob(*x: Array) -> Array:
            points = np.array(np.broadcast_arrays(*x))
            return part.array_log_prob(np.moveaxis(points, 0, -1))

        return log_prob

    def _smoothed(
        self, columns: Columns, ridge: tuple[int, Ridge] | None = None
    ) -> Callable[..., Array]:
        if len(columns) == 1:
            return smooth_line(self._axis(columns[0]), self._draws[columns[0]])
        order, shape = ridge or self._ridge(columns)
        smooth = smooth_plane(shape, *(self._draws[i] for i in columns[::order]))
        return lambda *x: self._within_cuts(columns, x, smooth(*x[::order]))

    def _within_cuts(self, columns: Columns, x: Sequence[Array], log_prob: Array) -> Array:
        """Set the density to zero past any cut, since smoothing carries a little mass there."""
        if self._post is None or not self._post.support:
            return log_prob
        names = [self._post.all_names[i] for i in columns]
        derived = self._post.derived.given(names)
        cuts = self._post.support.cuts_on([*names, *derived])
        inside = derived.inside(cuts, np.stack(np.broadcast_arrays(*x), axis=-1), names)
        return np.where(inside, log_prob, -np.inf)
