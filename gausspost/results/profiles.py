"""Profile likelihoods in one or two parameters."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import chdtri

from ..diagnostics.table import aligned
from ..errors import GaussPostError
from ..marginals import Grid
from ..notes import Note, doubts_in, warn
from ..numerics.arrays import Array, Mask
from ..trust.extrapolation import REFINE
from ..trust.verdict import LARGEST_SHIFT, faults_in, weighed
from .base import Result, report
from .intervals import Interval, as_level, ends_in_words, pieces_of
from .peaks import Climber, Peak
from .subject import Subject, spread_of
from .surface import KeptPriors, Surface, place_of
from .text import percent, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_JUDGED = {1: 9.0, 2: float(chdtri(2, 0.05))}  # the Δχ² out to which a profile must hold
_DEPTH = 16.0  # to which a 1-D profile is followed
_FAR = 25.0  # beyond this, only the nearest hill is climbed
_NODES = 21


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Result):
    """What `Posterior.profile` gives.

    Attributes
    ----------
    names : list of str
    values : ndarray, or a pair of them
        The rising values of each parameter.
    delta_chi2, error : ndarray
        Indexed by the values, in the order of ``names``; infinite where no point is allowed.
    extrapolated : ndarray of bool
        Where a value rests on the fit beyond the samples of a chain.
    best : dict
        The values at which Δχ² is zero.
    reliable : bool
        Whether it holds out to Δχ² = 9, or for two parameters to the 95% contour.
    notes : list of Note

    Examples
    --------
    >>> print(f"{post.profile('H0').best['H0']:.1f}")
    68.0
    """

    names: list[str]
    values: Any
    delta_chi2: Array
    error: Array
    extrapolated: Mask
    best: dict[str, float]
    reliable: bool
    notes: list[Note]
    _labels: tuple[str, ...] = field(repr=False)
    _marginal: Grid = field(repr=False)
    _allowed: Mask = field(repr=False)
    """On the marginal's grid."""
    _walls: Mask = field(repr=False)
    """Whether the first and the last value are limits of the prior."""
    _width: float = field(repr=False)
    _doubts: tuple[Note, ...] = field(repr=False)
    _inherited: tuple[Note, ...] = field(repr=False, default=())
    """The posterior's notes, before they were weighed for the whole profile."""

    def interval(self, level: float = 0.68) -> Interval:
        """The range in which Δχ² stays below Wilks's threshold for one parameter.

        Parameters
        ----------
        level : float
            The confidence level. 0.6827 gives Δχ² = 1.

        Returns
        -------
        Interval
            An end is None where the range reaches a bound or a cut.

        Examples
        --------
        >>> print(f"{post.profile('H0').interval(0.6827).lower:.1f}")
        67.0
        """
        found, doubts = self._interval(as_level(level))
        warn(*doubts)
        return found

    def _interval(self, level: float) -> tuple[Interval, list[Note]]:
        if len(self.names) != 1:
            raise GaussPostError(
                f"an interval is of one parameter; use profile({self.names[0]!r}).interval()"
            )
        name, threshold = self.names[0], chdtri(1, 1 - level)
        threshold = max(threshold, self.delta_chi2.min() + 1e-12)
        first, last = np.flatnonzero(self.delta_chi2 <= threshold)[[0, -1]]
        what, doubts = f"the {percent(level)} profile interval of {name}", []
        inside = np.flatnonzero(self.delta_chi2 <= threshold)
        runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)
        ends = [
            (self._crossing(run[0], -1, threshold), self._crossing(run[-1], 1, threshold))
            for run in runs
        ]
        if (np.array([first == 0, last == len(self.values) - 1]) & ~self._walls).any():
            text = f"{what} reaches beyond the profile, and so lacks an end; choose a lower level"
            doubts.append(Note("extrapolation", text, [name]))
        elif self.extrapolated[inside].any():
            text = f"{what} is extrapolation; choose a lower level, or {REFINE}"
            doubts.append(Note("extrapolation", text, [name]))
        error = max(error for piece in ends for _, error in piece)
        if error > LARGEST_SHIFT * self._width * max(1, threshold**0.5 / 3) and not doubts:
            doubts.append(Note("imprecise", f"{what} is uncertain by {error:.2g}", [name]))
        # The profile's own verdict is for Δχ² = 9, and not for this level.
        of_reach = [n for n in doubts_in(self._doubts) if n.about == (name,)]
        of_reach += weighed(self._inherited, None, place_of(_JUDGED[1]))
        inherited = weighed(self._inherited, None, place_of(threshold))
        doubts += [note for note in faults_in(inherited) if note not in self.notes]
        kept = [note for note in self.notes if note not in of_reach]
        notes = list(dict.fromkeys([*doubts, *kept, *inherited]))
        is_reliable = not faults_in(notes) and not set(notes) & set(self._doubts)
        pieces = [(lower[0], upper[0]) for lower, upper in ends]
        facts = pieces[0][0], pieces[-1][1], self.best[name], self._width, error
        return Interval(name, level, *facts, is_reliable, notes, pieces), doubts

    def _crossing(self, i: int, step: int, threshold: float) -> tuple[float | None, float]:
        """Where Δχ² crosses the threshold between node i and the next; and the error of that."""
        if not 0 <= i + step < len(self.values) or np.isinf(self.delta_chi2[i + step]):
            return None, 0.0
        kept = np.isfinite(self.delta_chi2)
        x = self.values[kept]
        root = np.sqrt(self.delta_chi2[kept]) * np.sign(x - self.best[self.names[0]])
        curve = PchipInterpolator(x, root)
        fine = np.linspace(self.values[i], self.values[i + step], 200)
        end = float(np.interp(threshold, curve(fine) ** 2, fine))
        slope = 2 * threshold**0.5 * abs(curve(end, 1))
        return end, float(np.interp(end, x, self.error[kept]) / slope)

    def plot(self, ax: "Axes | None" = None) -> Any:
        """Draw it beside the marginal posterior. Where they part, the prior's volume matters.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> post.profile("H0").plot().savefig("H0.pdf")
        """
        from .profile_plot import draw

        axes = [self.values] if len(self.names) == 1 else self.values
        table = axes, self.delta_chi2, self.error, self.extrapolated
        return draw(ax, self.best, self._labels, *table, self._marginal, self._allowed)

    def _rows(self) -> list[list[str]]:
        if len(self.names) == 2:
            best = [[name, f"{value:.6g}"] for name, value in self.best.items()]
            return [["parameter", "best fit"], *best]
        ends = [ends_in_words(pieces_of(self._interval(p)[0]), self._width) for p in (0.68, 0.95)]
        best_value = rounded(self.best[self.names[0]], self._width)
        return [["parameter", "best fit", "68%", "95%"], [self.names[0], best_value, *ends]]

    def __repr__(self) -> str:
        return report(aligned([[*row, ""] for row in self._rows()]), self.reliable, self.notes)


def profile(subject: Subject, given: str | Iterable[str], keep_priors: KeptPriors) -> Profile:
    names = subject.known(given)
    if len(names) not in (1, 2):
        raise GaussPostError(
            f"a profile is in one or two parameters, not {len(names)}; for one point in more, use "
            "significance"
        )
    surface = Surface(subject, keep_priors)
    climber = surface.holding(names)
    axes, peaks = (_line if len(names) == 1 else _plane)(surface, climber)
    delta, error = surface.delta_chi2(peaks)
    error[np.isinf(delta)] = np.inf
    judged = delta <= _JUDGED[len(names)]
    what = f"the profile of {' and '.join(names)}"
    doubts = surface.doubts(what, [peaks[i] for i in np.flatnonzero(judged)], names)
    worst = np.max(error[judged] / (2 * np.sqrt(delta[judged].clip(min=1))), initial=0)
    if worst > LARGEST_SHIFT and not doubts:
        text = f"{what} is uncertain by up to {error[judged].max():.1f} in Δχ²; run a longer chain"
        doubts.append(Note("imprecise", text, names))
    shape = [len(axis) for axis in axes]
    outside = np.isfinite(delta) & surface.extrapolated(peaks, names)
    grid = subject.marginals(names).grid(*range(len(names)))
    nodes = np.stack(np.meshgrid(*grid.nodes, indexing="ij"), axis=-1)
    return Profile(
        names,
        axes[0] if len(names) == 1 else tuple(axes),
        delta.reshape(shape),
        error.reshape(shape),
        outside.reshape(shape),
        dict(zip(names, subject.columns(surface.best.x, names).tolist(), strict=True)),
        *surface.verdict(doubts, (), _JUDGED[1] if len(names) == 1 else 0.0),
        tuple(subject.labels[name] for name in names),
        grid,
        np.asarray((subject.margins_in(names, nodes) >= 0).all(axis=-1)),
        axes[0][[0, -1]] == subject.ends_of(names[0]),
        float(spread_of(climber.values[:, 0])),
        tuple(doubts),
        tuple(subject.notes_on()),
    )


def _axes(surface: Surface, climber: Climber) -> list[Array]:
    """Even steps over the draws and the best fit, and a little beyond."""
    subject = surface.subject
    axes: list[Array] = []
    best = subject.columns(surface.best.x, climber.held)
    for name, values, value in zip(climber.held, climber.values.T, best, strict=True):
        lower, upper = np.quantile(values, [1e-3, 1 - 1e-3])
        ends = np.array([min(lower, value), max(upper, value)])
        ends += 0.08 * (upper - lower) * np.array([-1, 1])
        first, last = ends.clip(*subject.ends_of(name))
        axes.append(np.linspace(first, last, _NODES))
    return axes


def _line(surface: Surface, climber: Climber) -> tuple[list[Array], list[Peak]]:
    """Profile one parameter.

    Step outward from the best fit, add nodes where the curve is steep, and then sweep both ways in
    case a node has missed a higher peak.
    """
    subject, top, (name,) = surface.subject, surface.best.height, climber.held
    best, ends = float(subject.columns(surface.best.x, [name])[0]), subject.ends_of(name)
    (axis,), found = _axes(surface, climber), {best: surface.best}
    step, modes = axis[1] - axis[0], [peak.x for peak in surface.peaks[1:]]

    def add(value: float) -> None:
        allowed = (each for each in found if found[each].height > -np.inf)
        hint = found[min(allowed, key=lambda each: abs(each - value))].x
        found[value] = climber.search(np.array([value]), [hint, *modes], draws=60, climbs=2)[0]

    def depth(value: float) -> float:
        return 2 * max(top - found[value].height, 0)

    for value in sorted(axis.tolist(), key=lambda each: abs(each - best)):
        if abs(value - best) > 0.2 * step or (value in ends and value != best):
            add(value)
    for pick, sign in (min, -1), (max, 1):
        for stride in step * 1.3 ** np.arange(12):
            if depth(last := pick(found)) < _DEPTH and last != ends[max(sign, 0)]:
                add(float(np.clip(last + sign * stride, *ends)))
    for _ in range(4):
        values = sorted(found)
        roots = np.sqrt([min(depth(value), 1e6) for value in values])
        is_steep = (np.abs(np.diff(roots)) > 0.5) & (np.minimum(roots[1:], roots[:-1]) < 3.2)
        for i in np.flatnonzero(is_steep):
            add((values[i] + values[i + 1]) / 2)
    # A hill that one node found may be the highest for its neighbours too.
    values = sorted(found)
    for order in values, values[::-1]:
        for last, value in zip(order, order[1:], strict=False):
            if found[last].height > -np.inf:
                at, hints = np.array([value]), [found[last].x]
                found[value] = climber.search(at, hints, draws=0, climbs=1, found=[found[value]])[0]
    return [np.array(values)], [found[value] for value in values]


def _plane(surface: Surface, climber: Climber) -> tuple[list[Array], list[Peak]]:
    """Profile two parameters, outward from the best fit.

    The search at each node starts from the peak of its highest neighbour.
    """
    axes, best = _axes(surface, climber), surface.subject.columns(surface.best.x, climber.held)
    cells = [(i, j) for i in range(_NODES) for j in range(_NODES)]
    targets = {(i, j): np.array([axes[0][i], axes[1][j]]) for i, j in cells}
    found: dict[tuple[int, ...], Peak] = {}
    for i, j in sorted(cells, key=lambda at: np.hypot(*(targets[at] - best) / climber.widths)):
        around = (found.get(at) for at in product((i - 1, i, i + 1), (j - 1, j, j + 1)))
        near = [peak for peak in around if peak and peak.height > -np.inf] or [surface.best]
        near.sort(key=lambda peak: -peak.height)
        is_near = 2 * (surface.best.height - near[0].height) < _FAR
        hints = [peak.x for peak in (*near, *surface.peaks[1:])]
        peaks = climber.search(targets[i, j], hints, draws=20 * is_near, climbs=1 + is_near)
        found[i, j] = peaks[0]
    return axes, [found[at] for at in cells]
