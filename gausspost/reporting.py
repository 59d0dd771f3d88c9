"""The numbers, tables and figures that a `Posterior` and a `Joint` both give.

Each hands over to a lower layer, which is imported when first called for.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .results.best_fit import BestFit
    from .results.intervals import Interval
    from .results.lineup import Lineup
    from .results.profiles import Profile
    from .results.significance import Significance
    from .results.subject import Subject
    from .results.summary import Summary
    from .results.tables import Table

Names = str | Iterable[str]


class Reporting(ABC):
    @abstractmethod
    def _as_subject(self) -> Subject: ...

    @cached_property
    def _subject(self) -> Subject:
        return self._as_subject()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_subject"}

    def summary(
        self, params: Names | None = None, *, levels: float | Iterable[float] | None = None
    ) -> Summary:
        """Means, intervals and one-sided limits, with the prior, what was fitted and how well.

        Parameters
        ----------
        params : sequence of str, optional
            By default every parameter, fitted and derived.
        levels : sequence of float, optional
            Show `interval` at these levels, in place of 68% and 95%, and judge each of them.

        Returns
        -------
        Summary

        Examples
        --------
        >>> print(f"{post.summary(levels=[0.68, 0.99])['H0'].intervals[0.99].upper:.1f}")
        70.6
        """
        from .results.summary import summarise

        return summarise(self._subject, params, levels)

    def interval(self, name: str, level: float = 0.68) -> Interval:
        """A marginal interval or one-sided limit, by GetDist's rules.

        Parameters
        ----------
        name : str
            Fitted or derived.
        level : float
            The share of the mass that it holds.

        Returns
        -------
        Interval
            ``lower`` and ``upper``, with None where the density piles against a bound. With
            separate modes, its ``pieces`` hold the level.

        Examples
        --------
        >>> print(f"{post.interval('H0', 0.95).upper:.1f}")
        70.0
        """
        from .results.intervals import Line

        return Line(self._subject, name).interval(level)

    def best_fit(self, likelihood: bool = False, *, keep_priors: Names = ()) -> BestFit:
        """The highest point over all the modes, within the bounds and cuts.

        Parameters
        ----------
        likelihood : bool
            Whether to divide out the prior first.
        keep_priors : sequence of str
            Parameters whose priors then stay in, as a calibration's should.

        Returns
        -------
        BestFit

        Examples
        --------
        >>> print(f"{post.best_fit(likelihood=True).point['H0']:.1f}")
        68.0
        """
        from .results.best_fit import best_fit

        return best_fit(self._subject, keep_priors if likelihood else True)

    def profile(self, names: Names, *, keep_priors: Names | bool = ()) -> Profile:
        """Δχ² along one or two parameters, minimised over the rest, with the prior divided out.

        Parameters
        ----------
        names : str, or a pair of them
            Fitted or derived.
        keep_priors : sequence of str, or True
            Parameters whose priors stay in, as a calibration's should. True keeps all.

        Returns
        -------
        Profile
            ``values``, ``delta_chi2`` and ``error``, with ``interval(level)`` and ``plot()``.

        Examples
        --------
        >>> print(f"{post.profile('H0').interval(0.95).upper:.1f}")
        70.0
        """
        from .results.profiles import profile

        return profile(self._subject, names, keep_priors)

    def significance(
        self, point: Mapping[str, float], *, keep_priors: Names | bool = ()
    ) -> Significance:
        """How many σ a point is away: by its Δχ², and by the credible contour through it.

        Parameters
        ----------
        point : mapping
            ``{name: value}`` for some fitted or derived parameters. The rest are left free.
        keep_priors : sequence of str, or True
            As for `profile`.

        Returns
        -------
        Significance

        Examples
        --------
        >>> print(f"{post.significance({'H0': 70}).sigma:.1f}")
        2.0
        """
        from .results.significance import significance

        return significance(self._subject, point, keep_priors)

    def plot(self, params: Names | None = None, **options: Any) -> Figure:
        """A triangle plot.

        Parameters
        ----------
        params : sequence of str, optional
            Fitted or derived. By default, the fitted ones.
        **options
            Those of `gausspost.plot`, such as ``markers``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> post.plot(["H0"], markers={"H0": 70}).savefig("H0.pdf")
        """
        return plot([self], params, **options)


def plot(
    sources: Any,
    params: Names | None = None,
    *,
    labels: Sequence[str] | None = None,
    filled: bool | None = None,
    markers: Mapping[str, float] | None = None,
    progress: bool | None = None,
) -> Figure:
    """A GetDist triangle plot. The part of a contour that rests on extrapolation is dashed.

    Parameters
    ----------
    sources : list, or mapping from a legend's text
        Each is a `Posterior` or the path of a saved one, a `Joint`, or anything that `read` takes.
    params : sequence of str, optional
        Fitted or derived. By default, the fitted ones. A source that lacks one skips its panels.
    labels : sequence of str, optional
        The legend's text for each source.
    filled : bool, optional
        Whether to fill every contour, or none. By default the chains' are filled, or else all.
    markers : mapping, optional
        ``{name: value}``, drawn as lines.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, in a terminal
        or a notebook.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> gp.plot({"alone": post, "chain": chain}, markers={"H0": 68}).savefig("triangle.pdf")
    """
    from .interop.triangle import triangle

    return triangle(_lineup(sources, params, labels, False), filled, markers, progress)


def table(
    sources: Any,
    params: Names | None = None,
    *,
    level: float = 0.68,
    format: str = "text",
    labels: Sequence[str] | None = None,
) -> Table:
    """Constraints side by side, each a mean with its `Posterior.interval`, or a limit.

    Parameters
    ----------
    sources : list, or mapping from a column's title
        Each is a `Posterior` or the path of a saved one, a `Joint`, or anything that `read` takes.
    params : sequence of str, optional
        By default all, fitted and derived. A source that lacks one has an empty cell.
    level : float
    format : {"text", "markdown", "csv", "latex"}
    labels : sequence of str, optional
        The title of each column.

    Returns
    -------
    Table
        A `str`, with ``intervals``, ``reliable`` and ``notes``.

    Examples
    --------
    >>> print(gp.table({"first": post, "second": other}, ["omegam"]))
    68% limits   first           second
    omegam       0.310 ± 0.020   0.310 ± 0.020
    """
    from .results.tabulate import tabulate

    return tabulate(_lineup(sources, params, labels, True), level, format)


def _lineup(sources: Any, params: Names | None, labels: Any, with_derived: bool) -> Lineup:
    from .results.lineup import lineup

    def subject_of(source: Any) -> Subject | None:
        return source._subject if isinstance(source, Reporting) else None  # noqa: SLF001

    return lineup(sources, subject_of, params, labels, with_derived)
