"""Mapping all of space inside the cuts.

Fill the flow's standard normal coordinates with straight lines. On each line, find where it first
enters the cuts and where it last leaves them, and squeeze the whole line between those two points.
A line that misses the cuts is left alone, and so is a hole in them: the density is zero there.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from .kit import OPEN, Kit

_REACH = 8.0  # in σ; an edge that is further out is left as it is
_CELLS = 16
_ROUNDS = 3
_TRIALS = 500


@dataclass(frozen=True)
class Lines:
    """Lines parallel to ``axis`` or, if that is None, rays from ``centre``."""

    axis: Array | None
    centre: Array
    scales: Array
    """The spread of each inequality's margin, which makes the margins comparable."""

    def enter(self, kit: Kit, u: Any) -> tuple[Any, Any]:
        """The point inside the cuts, and the ln Jacobian."""
        origin, direction, s, ends = self._through(kit, u)
        new = kit.squeeze(s, *ends)
        log_jacobian = kit.log_mass(*ends) + 0.5 * (new - s) * (new + s)
        if self.axis is None:
            log_jacobian += (u.shape[-1] - 1) * kit.xp.log(kit.xp.maximum(new / s, 1e-30))
        return origin + new[..., None] * direction, log_jacobian

    def leave(self, kit: Kit, z: Any) -> Any:
        origin, direction, s, ends = self._through(kit, z)
        return origin + kit.unsqueeze(s, *ends)[..., None] * direction

    def _through(self, kit: Kit, z: Any) -> tuple[Any, Any, Any, tuple[Any, Any]]:
        """The line through z: its origin and direction, z's place on it, and its two edges."""
        xp = kit.xp
        if self.axis is None:
            s = xp.sqrt(((z - self.centre) ** 2).sum(axis=-1) + 1e-12)
            origin, direction = self.centre + 0 * z, (z - self.centre) / s[..., None]
            edge = self._last_exit(kit, origin, direction, 0.0, _REACH + z.shape[-1] ** 0.5)
            return origin, direction, s, (-edge, edge)
        s = (z * self.axis).sum(axis=-1)
        origin = z - s[..., None] * self.axis
        both = np.array([-self.axis, self.axis])
        edges = self._last_exit(kit, origin[..., None, :] + 0 * both, both, -_REACH, _REACH)
        return origin, self.axis, s, (-edges[..., 0], edges[..., 1])

    def _last_exit(self, kit: Kit, origin: Any, direction: Any, start: float, end: float) -> Any:
        """Where each line last leaves the cuts between start and end. `OPEN` if it does not."""
        xp, fixed = kit.xp, (kit.constant(origin), kit.constant(direction))
        nodes = np.arange(_CELLS + 1)

        def margin(origin: Any, direction: Any, s: Any) -> Any:
            x = kit.from_normal(origin[..., None, :] + s[..., None] * direction[..., None, :])
            least = (kit.margins(x) / self.scales).min(axis=-1)
            # Where a formula is undefined counts as far outside, so the edge stops short of it.
            return xp.where(xp.isnan(least), -1e6, xp.clip(least, -1e6, 1e6))

        def narrow(state: Any) -> Any:
            """Keep the cell that follows the last node inside."""
            inner, width, found, _, _ = state
            values = margin(*fixed, inner[..., None] + width * (nodes / _CELLS))
            last = xp.where(values >= 0, nodes, -1).max(axis=-1)
            # Only the first round can tell: later, rounding may hide an edge that lies on a node.
            found |= (width == end - start) & (last >= 0) & (last < _CELLS)
            cell = xp.clip(last, 0, _CELLS - 1)
            pair = xp.take_along_axis(values, cell[..., None] + np.arange(2), axis=-1)
            width = width / _CELLS
            return inner + cell * width, width, found, pair[..., 0], pair[..., 0] - pair[..., 1]

        zero = xp.zeros(origin.shape[:-1])
        state = zero + start, xp.asarray(end - start, dtype=float), zero > 0, zero, zero
        inner, width, found, height, fall = kit.repeat(_ROUNDS, narrow, state)
        run = xp.where(fall > 0, width / xp.where(fall > 0, fall, 1.0), 0.0)
        edge = inner + xp.clip(height * run, 0.0, width)
        # One more secant step. It alone carries the derivative of the edge.
        step = margin(origin, direction, edge[..., None])[..., 0] * run
        return xp.where(found, edge + xp.clip(step, -width, width), OPEN)


def best_lines(kit: Kit, d: int) -> tuple[Lines | None, float]:
    """The lines that leave the least of a standard normal outside the cuts, and that share.

    None if no cut comes near the mass, or if no lines help.
    """
    z = np.random.default_rng(0).normal(size=(20 * _TRIALS, d))
    margins = kit.margins(kit.from_normal(z))
    inside = (margins >= 0).all(axis=1)
    is_near = ~(kit.margins(kit.from_normal(2 * z[: 4 * _TRIALS])) >= 0).all(axis=0)
    best: tuple[Lines | None, float] = None, float(1 - inside.mean())
    if not is_near.any() or not inside.any():
        return best
    kept = z[inside]
    centre = kept.mean(axis=0)
    if not (kit.margins(kit.from_normal(centre)) >= 0).all():
        centre = kept[((kept - centre) ** 2).sum(axis=1).argmin()]
    margins = np.nan_to_num(margins).clip(*np.nanquantile(margins, [0.001, 0.999], axis=0))
    scales = margins.std(axis=0) + 1e-30
    slopes = np.linalg.lstsq(z, (margins - margins.mean(axis=0)) / scales)[0].T
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    # A direction that leads away from every near edge, and then the normal of the worst one.
    away = np.linalg.lstsq(slopes[is_near], np.ones(is_near.sum()), rcond=0.1)[0]
    axes = away, slopes[(margins < 0).sum(axis=0).argmax()]
    for axis in [*(each / size for each in axes if (size := np.linalg.norm(each)) > 0.3), None]:
        lines = Lines(axis, centre, scales)
        moved = lines.enter(kit, z[:_TRIALS])[0]
        leak = 1 - (kit.margins(kit.from_normal(moved)) >= 0).all(axis=1).mean()
        # A thin piece of the support may hide between two nodes, where it would never be sampled.
        is_whole = np.abs(lines.leave(kit, kept[:_TRIALS])).max() < _REACH
        if is_whole and leak <= best[1]:
            best = lines, float(leak)
            if not leak:
                break
    return best
