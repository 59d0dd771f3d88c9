"""Marginal intervals and one-sided limits, by GetDist's rules."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtri

from ..density.replicas import root_mean_square
from ..errors import GaussPostError
from ..notes import Note
from ..numerics.arrays import Array
from ..trust.coverage import LARGEST_SHIFT
from .base import Result, report
from .subject import Subject, spread_of
from .text import percent, rounded

_UNEQUAL = 0.05  # of the peak: ends whose densities differ by more are moved until they agree
_FEWEST_DRAWS = 6


@dataclass(frozen=True, repr=False)
class Interval(Result):
    """An interval or a one-sided limit, from `Posterior.interval` or `Profile.interval`.

    Attributes
    ----------
    name : str
    level : float
    lower, upper : float or None
        None on a side where only the prior's bound limits the parameter.
    centre : float
        The mean of a marginal, or the best fit of a profile.
    width : float
        Half of the central 68% of the marginal, which sets the rounding.
    error : float
        The standard error of the less certain end, from the finite chain and our draws.
    reliable : bool
    notes : list of Note

    Examples
    --------
    >>> found = post.interval("H0", 0.95)
    >>> print(f"{found.lower:.1f} to {found.upper:.1f}")
    66.0 to 70.0
    """

    name: str
    level: float
    lower: float | None
    upper: float | None
    centre: float
    width: float
    error: float
    reliable: bool
    notes: list[Note]

    def __repr__(self) -> str:
        line = f"{self.name}: {ends_in_words(self)} at {percent(self.level)}"
        line += f", to within {self.error:.1g}" * bool(self.error > 0)
        return report([line], self.reliable, self.notes)


def ends_in_words(found: Interval) -> str:
    lower, upper = (
        end is not None and rounded(end, found.width) for end in (found.lower, found.upper)
    )
    if lower and upper:
        return f"[{lower}, {upper}]"
    return f"> {lower}" if lower else f"< {upper}" if upper else "no limit"


def as_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise GaussPostError(
            f"a level is a share of the mass between 0 and 1, such as 0.95, not {level!r}"
        )
    return float(level)


class Line:
    """The marginal of one parameter."""

    def __init__(self, subject: Subject, name: str) -> None:
        self.subject, (self.name,) = subject, subject.known([name])
        self.values = subject.columns(subject.draws, [name])[:, 0]
        self.x = np.sort(self.values[np.isfinite(self.values)])
        grid = subject.marginals([name]).grid(0)
        self.nodes, self.density = grid.nodes[0], grid.density / grid.density.max()
        self.is_bound = (self.nodes[[0, -1]] == subject.ends_of(name)) & (
            name not in subject.angles
        )
        self.shares = (np.arange(len(self.x)) + 0.5) / len(self.x)
        self.marks = self.x[4::8]
        self.width = spread_of(self.marks)

    def interval(self, level: float) -> Interval:
        level, subject = as_level(level), self.subject
        tails = self._tails(level)
        ends = self._ends(level, tails, np.ones(len(self.nodes)))
        shown = np.isfinite(ends)
        shares = np.interp(ends[shown], self.x, self.shares)
        blur = np.sqrt(shares * (1 - shares) / len(self.x))  # of our own draws
        above, below = (np.interp(shares + sign * blur, self.shares, self.x) for sign in (1, -1))
        changes = [self._ends(level, tails, tilt)[shown] - ends[shown] for tilt in self._tilts]
        errors = np.hypot((above - below) / 2, root_mean_square(np.transpose(changes)))
        errors = np.hypot(errors, subject.offset_of(self.name))
        verdict = subject.verdict(self._doubts(level, ends[shown], errors), names=[self.name])
        lower, upper = (float(end) if np.isfinite(end) else None for end in ends)
        mean, std, error = map(float, (self.x.mean(), self.width, errors.max(initial=0)))
        return Interval(self.name, level, lower, upper, mean, std, error, *verdict)

    def _tails(self, level: float) -> Array | None:
        """The share below each end, NaN where there is none; None for ends of equal density."""
        at_bounds, rest = self.density[[0, -1]] * self.is_bound, 1 - level
        if (at_bounds > math.exp(-0.5 * ndtri(rest / 2) ** 2)).all():
            return np.full(2, np.nan)
        piled = self.is_bound & (
            at_bounds >= self._height(level, self.density, np.ones(len(self.nodes)))
        )
        if piled.any():
            return np.where(piled, np.nan, [rest, level])
        equal = np.array([rest / 2, 1 - rest / 2])
        heights = np.interp(np.interp(equal, self.shares, self.x), self.nodes, self.density, 0, 0)
        return equal if np.ptp(heights) < _UNEQUAL else None

    def _height(self, level: float, density: Array, tilt: Array) -> float:
        """The density above which this share of the mass lies."""
        heights = np.interp(self.marks, self.nodes, density, 0, 0)
        order = np.argsort(heights)
        below = np.cumsum(np.interp(self.marks, self.nodes, tilt)[order])
        return float(np.interp((1 - level) * below[-1], below, heights[order]))

    def _ends(self, level: float, tails: Array | None, tilt: Array) -> Array:
        """For the density times ``tilt``, which is given at the nodes."""
        if tails is not None:
            weights = np.interp(self.x, self.nodes, tilt)
            return np.interp(tails * weights.sum(), np.cumsum(weights) - weights / 2, self.x)
        density = self.density * tilt
        height = self._height(level, density, tilt)
        first, last = np.flatnonzero(density >= height)[[0, -1]]
        pairs = [max(first - 1, 0), first], [min(last + 1, len(density) - 1), last]
        return np.array([np.interp(height, density[pair], self.nodes[pair]) for pair in pairs])

    @cached_property
    def _tilts(self) -> Array:
        """What each deviation does to the marginal: its mean at each node, as a smooth curve."""

        def basis(x: Array) -> Array:
            return hermevander(ndtri(np.interp(x, self.x, self.shares)).clip(-3.5, 3.5), 4)

        deviations = self.subject.drawn_deviations
        kept = np.flatnonzero(np.isfinite(self.values[: len(deviations)]))
        curves = np.linalg.lstsq(basis(self.values[kept]), deviations[kept], rcond=None)[0]
        return np.exp(basis(self.nodes) @ curves).T

    def _doubts(self, level: float, ends: Array, errors: Array) -> list[Note]:
        what = f"the {percent(level)} limit on {self.name}"
        remedy = "choose a lower level, or run a longer or tempered chain"
        if self.subject.edge_extrapolated([self.name], ends[:, None], level).any():
            text = f"{what} is extrapolation: a chain had too few samples beyond it; {remedy}"
            return [Note("extrapolation", text, [self.name])]
        if (1 - level) * len(self.x) < _FEWEST_DRAWS:
            text = f"{what} has too few of our draws beyond it; choose a lower level"
            return [Note("imprecise", text, [self.name])]
        scale = np.maximum(self.width, np.abs(ends - np.median(self.marks)) / 3)
        if (errors > LARGEST_SHIFT * scale).any():
            text = f"{what} is uncertain by {errors.max():.2g}; {remedy}"
            return [Note("imprecise", text, [self.name])]
        return []
