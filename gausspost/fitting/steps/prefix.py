"""A flow in the making."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...density.flow import Flow
from ...density.maps import (
    Autoregressive,
    BoundStretch,
    Curve,
    Elementwise,
    Linear,
    LogDistance,
    Map,
    Scale,
    SoftWall,
    Unbox,
    Wrap,
)
from ...density.mixture import Mixture
from ...numerics.arrays import Array
from ...parameters.names import box_of
from ...samples.edges import reached, seam_of
from ...samples.rows import Rows
from .. import settings
from ..edges import Edge
from .em import Expectation


@dataclass(frozen=True, eq=False)
class FlowPrefix:
    """The maps so far, and the rows and bounds as they leave the last one."""

    rows: Rows
    maps: tuple[Map, ...]
    y: Array
    truncation: Array
    light: Array
    """The light rows, which the maps must reach although they weigh nothing."""

    @classmethod
    def of(cls, rows: Rows, maps: tuple[Map, ...] = ()) -> "FlowPrefix":
        y, light = (np.ascontiguousarray(x.T) for x in (rows.x, rows.chain.samples[rows.light]))
        return cls(rows, (), y, box_of(rows.chain.bounds), light).then(*maps)

    def then(self, *steps: Map) -> "FlowPrefix":
        maps, y, truncation, light = self.maps, self.y, self.truncation, self.light
        for step in steps:
            if not isinstance(step, Elementwise) or step.active:
                maps, y, truncation = (*maps, step), step.forward(y)[0], step.image(truncation)
                light = step.forward(light)[0] if light.size else light
        return replace(self, maps=maps, y=y, truncation=truncation, light=light)

    @property
    def spanned(self) -> Array:
        """Every row, light or not."""
        return np.hstack([self.y, self.light]) if self.light.size else self.y

    def thinned(self, most: int) -> "FlowPrefix":
        return self if len(self.rows) <= most else self.of(self.rows.thinned(most), self.maps)

    @cached_property
    def truncated(self) -> np.ndarray:
        return np.isfinite(self.truncation[:, 0]) | np.isfinite(self.truncation[:, 1])

    @property
    def is_whitened(self) -> bool:
        """Whether an autoregressive map has already taken out the correlations."""
        mixing = [step for step in self.maps if isinstance(step, Autoregressive | Linear)]
        return bool(mixing) and isinstance(mixing[-1], Autoregressive)

    def standardised(self) -> "FlowPrefix":
        """With mean 0 and spread 1 in each coordinate; or its bulk so, if its tails are huge."""
        means = self.y @ self.rows.weights
        deviations = self.y - means[:, None]
        spreads = np.sqrt(deviations**2 @ self.rows.weights)
        for i in np.flatnonzero(np.abs(deviations) @ self.rows.weights < 0.5 * spreads):
            low, middle, high = self.rows.quantiles(self.y[i], [0.05, 0.5, 0.95])
            if low < middle < high < low + 2 * spreads[i]:
                means[i], spreads[i] = middle, (high - low) / 2
        is_ready = (np.maximum(abs(means), abs(spreads - 1)) < settings.STANDARD) & bool(self.maps)
        is_ready &= (self.truncation[:, 0] < 0) & (self.truncation[:, 1] > 0)
        scales = (
            None if ready else Scale(float(mean), float(spread))
            for ready, mean, spread in zip(is_ready, means, spreads, strict=True)
        )
        return self.then(Elementwise(tuple(scales)))

    @property
    def expectation(self) -> Expectation:
        return Expectation(self.y, self.rows.weights, self.truncation, self.rows.effective_size)

    def closed(self, base: Mixture | None = None) -> Flow:
        """The flow over the given base, or over the best single Gaussian."""
        return Flow(self.maps, base or self.expectation.single(diagonal=self.is_whitened))


def preprocessed(rows: Rows, unbox: bool | None = False, edges: Sequence[Edge] = ()) -> FlowPrefix:
    """The maps that every recipe starts with: move seams, remove the units, and see to the bounds.

    A bound that the samples do not reach gets a `BoundStretch`. One that they reach stays active,
    unless ``unbox`` is None; if ``unbox`` is True, every bound is unboxed. Each of the ``edges``
    that has an axis gets a soft wall.
    """
    prefix, chain = FlowPrefix.of(rows), rows.chain
    wraps = tuple(
        Wrap(seam_of(rows, values, *ends), *ends) if name in chain.periodic else None
        for name, values, ends in zip(
            chain.names, prefix.y, prefix.truncation.tolist(), strict=True
        )
    )
    prefix = prefix.then(Elementwise(wraps)).standardised()
    stretches: list[Curve | None] = []
    for values, spanned, bounds in zip(prefix.y, prefix.spanned, prefix.truncation, strict=True):
        finite = np.isfinite(bounds)
        met = (
            finite if unbox or not finite.any() else finite & reached(rows, values, bounds, spanned)
        )
        stretches.append(_bound_stretch(spanned, bounds, finite & ~met))
    prefix = prefix.then(Elementwise(tuple(stretches)))
    if walls := [edge for edge in edges if edge.axis is not None]:
        prefix = _walled(prefix, walls)
    return prefix if unbox is False else opened(prefix)


def opened(prefix: FlowPrefix, logs: bool = False) -> FlowPrefix:
    """With its active bounds sent to infinity; with ``logs``, a single one by a logarithm."""
    curves = tuple(
        LogDistance(_only(bounds, met))
        if logs and met.sum() == 1
        else _unbox(values, prefix.rows.weights, bounds, met)
        for values, bounds, met in zip(
            prefix.y, prefix.truncation, np.isfinite(prefix.truncation), strict=True
        )
    )
    return prefix.then(Elementwise(curves)).standardised() if any(curves) else prefix


def _walled(prefix: FlowPrefix, edges: list[Edge]) -> FlowPrefix:
    """Line each edge up with its axis, and put a soft wall at the last row."""
    d, scales = len(prefix.y), prefix.rows.x.std(axis=0) / prefix.y.std(axis=1)
    shear, knees, widths = np.eye(d), np.tile([-np.inf, np.inf], (d, 1)), np.full(d, np.inf)
    for edge in edges:
        assert edge.normal is not None and edge.axis is not None
        i, normal = edge.axis, edge.normal * scales
        unit, side = normal[i], int(normal[i] > 0)
        if np.count_nonzero(normal) > 1:
            unit = np.copysign((normal @ prefix.y).std(), unit)
        shear[i] = normal / unit
        values = shear[i] @ prefix.spanned
        knees[i, side] = values.max() if side else values.min()
        widths[i] = min(widths[i], settings.WALL_WIDTH * edge.spacing / abs(unit))
    if (shear != np.eye(d)).any():
        prefix = prefix.then(Linear(shear, fixed=True))
    walls = (
        SoftWall((lower, upper), width) if width < np.inf else None
        for (lower, upper), width in zip(knees.tolist(), widths.tolist(), strict=True)
    )
    return prefix.then(Elementwise(tuple(walls)))


def _only(ends: Array, sides: np.ndarray) -> tuple[float, float]:
    lower, upper = np.where(sides, ends, [-np.inf, np.inf]).tolist()
    return lower, upper


def _bound_stretch(values: Array, bounds: Array, sides: np.ndarray) -> BoundStretch | None:
    if not sides.any():
        return None
    gaps = np.abs(np.where(sides, bounds, 0.0) - [values.min(), values.max()])
    widths = np.maximum(np.minimum(gaps / 2, 1), gaps / 100)
    return BoundStretch(_only(bounds + widths * [1, -1], sides), _only(bounds, sides))


def _unbox(values: Array, weights: Array, bounds: Array, sides: np.ndarray) -> Unbox | None:
    if not sides.any():
        return None
    width = 1.0 if sides.all() else float(np.sqrt(weights @ (values - bounds[sides][0]) ** 2))
    return Unbox(_only(bounds, sides), width)
