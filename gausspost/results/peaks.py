"""The highest point of a density within its bounds and cuts, with some parameters held."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..numerics.arrays import Array, Mask
from .subject import Subject

# Lengths are in σ. The search keeps inside every limit by more than the step of its differences,
# so the density, which may be a user's function, is never asked for a point that is not allowed.
_STEP, _INSET = 1e-5, 3e-5
ON_LIMIT = 3e-4
_REACH = 50.0
_DRAWS = 20_000
_SAG = 0.3  # nats below a parabola, halfway to a point that may be on another hill


class Peak(NamedTuple):
    x: Array
    height: float
    """-inf if no allowed point was found."""
    converged: bool
    inner: Array
    """Where the search ended, a hair inside any bound that the peak lies on."""


class Climber:
    """Maximises ``height`` by SLSQP in whitened coordinates, at given values of the held names."""

    def __init__(
        self, subject: Subject, height: Callable[[Array], Array], held: Sequence[str] = ()
    ) -> None:
        self.subject, self.height, self.held = subject, height, list(held)
        x = subject.draws[:_DRAWS]
        values = subject.columns(x, held)
        both, d = np.c_[x, values], x.shape[1]
        is_finite = np.isfinite(values).all(axis=1)
        self.draws, self.values, both = x[is_finite], values[is_finite], both[is_finite]
        lower, upper = np.quantile(both, [1e-3, 1 - 1e-3], axis=0)
        both = both[((lower <= both) & (both <= upper)).all(axis=1)]  # without any heavy tails
        self.spread, self.widths = np.split(both.std(axis=0), [d])
        z = (both - both.mean(axis=0)) / both.std(axis=0)
        slopes = np.linalg.lstsq(z[:, d:], z[:, :d], rcond=None)[0]
        self.slopes = slopes * self.spread / self.widths[:, None]

        # A fitted name is held by leaving it out, and a derived one by a constraint.
        self.pinned = [k for k, name in enumerate(held) if name in subject.bounds]
        self.tied = [k for k in range(len(held)) if k not in self.pinned]
        self.columns = [subject.names.index(held[k]) for k in self.pinned]
        order = [*self.columns, *(i for i in range(d) if i not in self.columns)]
        root = np.linalg.cholesky(z[:, order].T @ z[:, order] / len(z) + 1e-14 * np.eye(d))
        self.axes = (root[np.argsort(order)] * self.spread[:, None]).T[len(self.columns) :]
        self.stencil = _STEP * np.r_[np.zeros((1, d)), self.axes, -self.axes]
        self.scales = np.nan_to_num(subject.margins(both[:500, :d]).std(axis=0)) + 1e-300
        self.room = np.array([subject.ends_of(held[k]) for k in self.tied]).reshape(-1, 2)
        self.room += 3 * _INSET * self.widths[self.tied, None] * [1, -1]

    def search(
        self,
        target: Array,
        hints: Sequence[Array] = (),
        *,
        draws: int,
        climbs: int,
        found: Sequence[Peak] = (),
    ) -> list[Peak]:
        """Peaks, highest first: from the first hint, then from what seems to be on other hills."""
        nearest = self.draws[:0]
        if draws and self.held:
            gaps = (((self.values - target) / self.widths) ** 2).sum(axis=1)
            nearest = self.draws[np.argpartition(gaps, draws)[:draws]]
        elif draws:
            nearest = self.draws[np.argsort(-self.height(self.draws))[:draws]]
        starts = self._moved(
            np.concatenate([np.reshape(hints, (-1, len(self.spread))), nearest]), target
        )
        heights = self.height(starts)
        peaks, sags = list(found), np.where(np.isfinite(heights), np.inf, 0)
        for peak in peaks:
            sags = np.minimum(sags, self._sags(peak, starts, heights))
        for _ in range(climbs):
            if peaks and sags.max() < _SAG:
                break
            if not any(peak.height > -np.inf for peak in peaks):
                i = 0 if len(hints) and not peaks else int(heights.argmax())
            else:
                i = int(sags.argmax())
            peaks.append(self.climb(starts[i], target))
            sags = np.minimum(sags, self._sags(peaks[-1], starts, heights))
            sags[i] = 0
        return sorted(peaks, key=lambda peak: -peak.height)

    def _moved(self, x: Array, target: Array) -> Array:
        """Move points to the held values, shifting the others as a linear regression predicts."""
        for _ in range(4 if self.tied else 1):
            x = x + np.nan_to_num(target - self.subject.columns(x, self.held)) @ self.slopes
            x = x.clip(*self.subject.box.T)
        x[:, self.columns] = target[self.pinned]
        return x

    def _sags(self, peak: Peak, x: Array, heights: Array) -> Array:
        if peak.height == -np.inf:
            return np.full(len(x), np.inf)
        with np.errstate(invalid="ignore"):
            sags = 0.75 * peak.height + 0.25 * heights - self.height((x + peak.x) / 2)
        return np.where(heights > peak.height + 1e-3, 1e9, np.nan_to_num(sags, posinf=1e3))

    def climb(self, start: Array, target: Array, tilt: Array | float = 0.0) -> Peak:
        """The peak above the start. ``tilt`` is a gradient along `axes`, to add to the height's."""
        count = len(self.axes)
        if not count:
            return Peak(start, float(self.height(start[None])[0]), True, start)
        names, aims = [self.held[k] for k in self.tied], target[self.tied].clip(*self.room.T)

        def limits(x: Array) -> Array:
            gaps = (self.subject.columns(x, names) - aims) / self.widths[self.tied]
            return np.nan_to_num(
                np.c_[gaps, self.subject.margins(x) / self.scales - _INSET], nan=-1
            )

        @lru_cache(1)
        def linearised(key: bytes) -> tuple[Array, Array]:
            return value_and_slopes(limits(start + np.frombuffer(key) @ self.axes + self.stencil))

        # A limit on the held parameters alone is met or not, wherever the search goes.
        values, slopes = linearised(np.zeros(count).tobytes())
        is_margin, moves = np.arange(len(values)) >= len(names), np.abs(slopes).max(axis=1) > 1e-9
        if (is_margin & ~moves & (values < -_INSET - 1e-9)).any():
            return Peak(start, -np.inf, True, start)
        movable = is_margin & moves

        def inside(u: Array) -> Array:
            active = np.zeros(len(movable), bool)
            for _ in range(8):
                values, slopes = linearised(u.tobytes())
                if not (broken := movable & (values < -_INSET / 3)).any():
                    break
                active |= broken
                u = u - np.linalg.lstsq(slopes[active], values[active].clip(max=0), rcond=None)[0]
            return u

        def objective(u: Array) -> tuple[float, Array]:
            """Past a limit, it goes on as the plane that touches it at the nearest point inside."""
            x = start + (near := inside(u)) @ self.axes + self.stencil
            value, slope = value_and_slopes(self.height(x))
            value, slope = value + np.sum(tilt * near), slope + tilt
            if not np.isfinite(value):
                return 1e10, np.zeros(count)
            return -float(value + slope @ (u - near)), -slope

        def constraint(kind: str, rows: Mask) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda u: linearised(u.tobytes())[0][rows],
                "jac": lambda u: linearised(u.tobytes())[1][rows],
            }

        kinds = {"eq": ~is_margin, "ineq": movable}
        with np.errstate(all="ignore"):
            found = minimize(
                objective,
                np.zeros(count),
                jac=True,
                method="SLSQP",
                bounds=[(-_REACH, _REACH)] * count,
                constraints=[constraint(kind, rows) for kind, rows in kinds.items() if rows.any()],
                options={"ftol": 1e-7, "maxiter": 100 + 5 * count},
            )
            u = inside(found.x)
            if not (np.abs(linearised(u.tobytes())[0][~is_margin]) < ON_LIMIT).all():
                return Peak(start, -np.inf, True, start)
            x = start + u @ self.axes
            around = self.height(x + self.stencil)
        # Status 8, no step that gains, is how it ends on a peak that is not quite smooth. An edge
        # that was not declared stops it short.
        converged = found.status in (0, 8) and np.abs(u).max() < _REACH - 1
        return self._onto_bounds(
            Peak(x, float(around[0]), bool(converged and np.isfinite(around).all()), x)
        )

    def _onto_bounds(self, peak: Peak) -> Peak:
        box = self.subject.box
        near = np.abs(peak.x[:, None] - box) < ON_LIMIT * self.spread[:, None]
        near[self.columns] = False
        if not near.any():
            return peak
        x = np.select(list(near.T), list(box.T), peak.x)
        height = float(self.height(x[None])[0])
        return peak._replace(x=x, height=height) if abs(height - peak.height) < 0.01 else peak


def value_and_slopes(table: Array) -> tuple[Array, Array]:
    """From values on the stencil. Beside a point of no density, the slope is one-sided."""
    ahead, behind = np.split(table[1:] - table[0], 2)
    sides = np.array([ahead, -behind]) / _STEP
    is_finite = np.isfinite(sides)
    slopes = np.where(is_finite, sides, 0).sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)
    return table[0], np.ascontiguousarray(slopes.T)
