"""The span of one parameter, and a coordinate along it in which the density is not crowded."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from ..errors import GaussPostError
from ..numerics.arrays import Array

_SHARES = ndtr(np.linspace(-3.9, 3.9, 79))
# Crowding is judged over stretches that hold 4% of the mass, so a slight spike does not count.
_STARTS = np.flatnonzero(_SHARES < 0.959)
_STOPS = np.searchsorted(_SHARES, _SHARES[_STARTS] + 0.04)
_MARGIN = 0.04
_VIEW = 1e-3  # the mass left out of view on each side
_GAUSSIAN_CROWDING = 3.1


@dataclass(frozen=True)
class Axis:
    """t runs from 0 to 1 between the ends: evenly, or as arcsinh((x - centre) / width)."""

    ends: tuple[float, float]
    view: tuple[float, float]
    centre: float
    width: float | None
    crowding: float
    """The peak of the density in t, against that of a Gaussian."""

    @classmethod
    def of(cls, values: Array, bounds: Array) -> Self:
        ordered = np.sort(values)
        marks = ordered[(_SHARES * len(ordered)).astype(int)]
        view = ordered[[int(_VIEW * len(ordered)), -1 - int(_VIEW * len(ordered))]]
        crowding, centre, width = _best_stretch(marks)
        axis = cls((marks[0], marks[-1]), (view[0], view[1]), centre, width, crowding)
        ends = axis.place(np.array([-_MARGIN, 1 + _MARGIN])).clip(*bounds)
        # An active bound just out of view is brought into it.
        view += (view[1] - view[0]) * _MARGIN * np.array([-1, 1])
        view = view.clip(*ends)
        return replace(axis, ends=(ends[0], ends[1]), view=(view[0], view[1]))

    def _stretch(self, x: Array) -> Array:
        return x - self.centre if self.width is None else np.arcsinh((x - self.centre) / self.width)

    def position(self, x: Array) -> Array:
        """t at the given values."""
        start, stop = self._stretch(np.array(self.ends))
        return (self._stretch(x) - start) / (stop - start)

    def place(self, t: Array) -> Array:
        """The values at the given t."""
        start, stop = self._stretch(np.array(self.ends))
        u = start + t * (stop - start)
        return self.centre + (u if self.width is None else self.width * np.sinh(u))

    def log_slope(self, x: Array) -> Array | float:
        """ln dt/dx."""
        start, stop = self._stretch(np.array(self.ends))
        if self.width is None:
            return -float(np.log(stop - start))
        return -np.log((stop - start) * np.hypot(self.width, x - self.centre))

    def nodes(self, count: int) -> Array:
        nodes = self.place(np.linspace(0, 1, count))
        nodes[[0, -1]] = self.ends
        return nodes


def _best_stretch(marks: Array) -> tuple[float, float, float | None]:
    """The crowding, centre and width. The axis stays even unless a stretch helps a good deal."""
    span = marks[-1] - marks[0]
    if not span > 0:
        raise GaussPostError("the draws of a parameter are all equal; leave fixed parameters out")
    centres, widths = marks[::3, None, None], span * np.geomspace(1e-9, 0.3, 40)[:, None]
    stretched = _crowding(np.arcsinh((marks - centres) / widths))
    # Of the stretches that do about as well as any, the mildest.
    good = stretched <= 1.1 * stretched.min()
    j = np.flatnonzero(good.any(axis=0))[-1]
    i = stretched[:, j].argmin()
    even = float(_crowding(marks))
    if even < 2 * max(stretched[i, j], 1):
        return even, float(marks[len(marks) // 2]), None
    return float(stretched[i, j]), float(centres[i, 0, 0]), float(widths[j, 0])


def _crowding(marks: Array) -> Array:
    gaps = (marks[..., _STOPS] - marks[..., _STARTS]) / (marks[..., -1:] - marks[..., :1])
    heights = (_SHARES[_STOPS] - _SHARES[_STARTS]) / np.maximum(gaps, 1e-12)
    return heights.max(axis=-1) / _GAUSSIAN_CROWDING
