"""Marginal intervals and one-sided limits, with their errors."""

from dataclasses import InitVar, dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtri

from ..density.replicas import root_mean_square
from ..errors import GaussPostError
from ..notes import Note, info
from ..numerics.arrays import Array
from ..trust.extrapolation import REFINE, as_sigma
from ..trust.verdict import LARGEST_SHIFT, judge, shift_from
from .base import Result, report
from .limits import Curve
from .subject import Subject, spread_of
from .text import percent, rounded

_FEWEST_DRAWS = 6

Piece = tuple[float | None, float | None]


@dataclass(frozen=True, repr=False)
class Interval(Result):
    """An interval or a one-sided limit, from `Posterior.interval` or `Profile.interval`.

    Attributes
    ----------
    name : str
    level : float
    lower, upper : float or None
        None on a side where only the prior's bound limits the parameter.
    pieces : list of (lower, upper)
        There is one, unless the density has separate modes. Together they then hold the level,
        and ``lower`` and ``upper`` are the outermost ends.
    centre : float
        The mean of a marginal, or the best fit of a profile.
    width : float
        Half of the central 68% of the marginal, which sets the rounding.
    error : float
        The standard error of the less certain end, from the finite chain, any flaw that
        was measured in the fit, and our draws.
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
    pieces: InitVar[list[Piece] | None] = None

    def __post_init__(self, pieces: list[Piece] | None) -> None:
        vars(self).update(pieces=pieces or [(self.lower, self.upper)])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of release 2 has no pieces."""
        vars(self).update({"pieces": [(state["lower"], state["upper"])]} | state)

    def __repr__(self) -> str:
        line = f"{self.name}: {ends_in_words(pieces_of(self), self.width)} at {percent(self.level)}"
        line += f", to within {self.error:.1g}" * bool(self.error > 0)
        return report([line], self.reliable, self.notes)


def pieces_of(found: Interval) -> list[Piece]:
    return vars(found)["pieces"]


def as_pieces(ends: Array) -> list[Piece]:
    return [(None if np.isnan(a) else a, None if np.isnan(b) else b) for a, b in ends.tolist()]


def ends_in_words(pieces: list[Piece], width: float, error: float = 0.0) -> str:
    def in_words(piece: Piece) -> str:
        lower, upper = (end is not None and rounded(end, width, error) for end in piece)
        if lower and upper:
            return f"[{lower}, {upper}]"
        return f"> {lower}" if lower else f"< {upper}" if upper else "no limit"

    return " or ".join(map(in_words, pieces))


def modes_note(name: str, level: float, pieces: list[Piece]) -> list[Note]:
    text = (
        f"{name} has separate modes, so its {percent(level)} interval is in {len(pieces)} pieces; "
        "the range from its lower end to its upper end holds more"
    )
    return [info(text)] * (len(pieces) > 1)


def as_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise GaussPostError(
            f"a level is a share of the mass between 0 and 1, such as 0.95, not {level!r}"
        )
    return float(level)


class Line:
    """The intervals of one parameter of a posterior or a joint."""

    def __init__(self, subject: Subject, name: str) -> None:
        self.subject, (self.name,) = subject, subject.known([name])
        self.values = subject.columns(subject.draws, [name])[:, 0]
        x = np.sort(self.values[np.isfinite(self.values)])
        if not len(x):
            raise GaussPostError(f"{name} is not a number at any draw; mend its formula")
        nodes, density = x[[0, -1]], np.ones(2)
        if x[0] < x[-1]:
            grid = subject.marginals([name]).grid(0)
            nodes, density = grid.nodes[0], grid.density / grid.density.max()
        is_bound = (nodes[[0, -1]] == subject.ends_of(name)) & (name not in subject.angles)
        self.curve = Curve(x, np.full(len(x), 1 / len(x)), nodes, density, is_bound)
        self.width = float(spread_of(x[4::8]))

    def pieces(self, level: float) -> list[Piece]:
        """The ends of an interval, without the error and the verdict, which take longer."""
        return as_pieces(self.curve.pieces(level, self.curve.rule(level)))

    def interval(self, level: float) -> Interval:
        level, curve = as_level(level), self.curve
        found = curve.pieces(level, rule := curve.rule(level))
        ends, inherited = found[np.isfinite(found)], self.subject.notes_on([self.name], 1 - level)
        shares = np.interp(ends, curve.x, curve.shares)
        blur = np.sqrt(shares * (1 - shares) / len(curve.x))  # of our own draws
        above, below = (np.interp(shares + sign * blur, curve.shares, curve.x) for sign in (1, -1))
        moved = [curve.pieces(level, rule, tilt) for tilt in self._tilts]
        moved = [np.where(np.isnan(each), curve.nodes[[0, -1]], each) for each in moved]
        changes = np.array([np.abs(each.reshape(-1, 1) - ends).min(axis=0) for each in moved])
        of_chain = root_mean_square(changes.T)
        flaw = min(shift_from(inherited), LARGEST_SHIFT) * max(as_sigma(1 - level), 1) * self.width
        errors = np.hypot((above - below) / 2, of_chain)
        errors = np.hypot(errors, self.subject.offset_of(self.name))
        pieces = as_pieces(found)
        remarks = modes_note(self.name, level, pieces)
        verdict = judge(self._doubts(level, ends, errors), inherited, remarks)
        facts = float(curve.x.mean()), self.width, float(np.hypot(errors, flaw).max(initial=0))
        return Interval(self.name, level, pieces[0][0], pieces[-1][1], *facts, *verdict, pieces)

    @cached_property
    def _tilts(self) -> Array:
        """The factor by which each replica multiplies the marginal, at each node."""

        def basis(x: Array) -> Array:
            return hermevander(
                ndtri(np.interp(x, self.curve.x, self.curve.shares)).clip(-3.5, 3.5), 4
            )

        deviations = self.subject.drawn_deviations
        kept = np.flatnonzero(np.isfinite(self.values[: len(deviations)]))
        curves = np.linalg.lstsq(basis(self.values[kept]), deviations[kept], rcond=None)[0]
        return np.exp(basis(self.curve.nodes) @ curves).T

    def _doubts(self, level: float, ends: Array, errors: Array) -> list[Note]:
        what = f"the {percent(level)} limit on {self.name}"
        remedy = f"choose a lower level, run a longer chain, or {REFINE}"
        if self.subject.edge_extrapolated([self.name], ends[:, None], level).any():
            text = f"{what} is extrapolation: a chain had too few samples beyond it; {remedy}"
            return [Note("extrapolation", text, [self.name])]
        if (1 - level) * len(self.curve.x) < _FEWEST_DRAWS:
            text = f"{what} has too few of our draws beyond it; choose a lower level"
            return [Note("imprecise", text, [self.name])]
        scale = np.maximum(self.width, np.abs(ends - np.median(self.curve.x)) / 3)
        if (errors > LARGEST_SHIFT * scale).any():
            text = f"{what} is uncertain by {errors.max():.2g}; {remedy}"
            return [Note("imprecise", text, [self.name])]
        return []
