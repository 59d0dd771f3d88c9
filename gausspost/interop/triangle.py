"""A triangle plot, drawn by GetDist."""

import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from contourpy import contour_generator
from getdist import plots
from matplotlib.figure import Figure
from tqdm import tqdm

from ..errors import GaussPostError
from ..fitting.progress import is_shown
from ..parameters.names import as_bounds, columns_of
from ..results.figure_text import legend_text
from ..results.lineup import Entry, Lineup
from ..results.subject import Subject
from ..samples.chain import Chain
from ..trust.verdict import judge
from .getdist import chain_to_mcsamples
from .getdist_names import Parameter
from .getdist_root import AnalyticRoot

_COLOURS = ("#006fed", "#e03424", "#009966", "#7b3294", "#e08214", "#555555")
_MASSES = (0.68, 0.95)
_PATIENCE = 2.0  # seconds before a progress bar appears
DASHED = "extrapolated"


def triangle(lineup: Lineup, filled: bool | None, markers: Any, progress: bool | None) -> Figure:
    """Draw the triangle plot, with the chains underneath the fits."""
    names, markers = list(lineup.labels), _as_markers(markers, list(lineup.labels))
    order = sorted(
        zip(lineup.entries, lineup.titles, strict=True), key=lambda e: type(e[0]) is Subject
    )
    entries, titles = zip(*order, strict=True)
    chains = sum(isinstance(entry, Chain) for entry in entries)
    colours = [_COLOURS[i % len(_COLOURS)] for i in range(len(entries))]
    if (chains, len(entries)) == (1, 2):
        colours[1] = "black"
    fills = [i < chains or not chains if filled is None else filled for i in range(len(entries))]
    roots = [_root(entry, title, names) for entry, title in order]
    params = [Parameter(name=name, label=label) for name, label in lineup.labels.items()]
    plotter = plots.get_subplot_plotter(width_inch=float(np.clip(1.6 * len(names), 5, 40)))
    pairs = len(names) * (len(names) - 1) // 2
    fitted = [isinstance(entry, Subject) for entry in entries]
    is_watched = is_shown(progress) or (progress is None and "ipykernel" in sys.modules)
    total, delay = pairs * (1 + sum(fitted)), 0 if progress else _PATIENCE
    how = {"desc": "plotting", "unit": "panel", "leave": False, "disable": not is_watched}
    with tqdm(total=total, delay=delay, **how) as bar:
        draw_panel = plotter.plot_2d

        def counted(*args: Any, **options: Any) -> Any:
            bar.update()
            return draw_panel(*args, **options)

        plotter.plot_2d = counted
        plotter.triangle_plot(
            roots,
            params,
            filled=fills,
            contour_colors=colours,
            contour_ls=["-"] * len(roots),
            legend_labels=list(map(legend_text, titles)),
            markers=markers,
        )
        _show_markers(plotter, names, markers)
        dashed = False
        for entry, root, colour in zip(entries, roots, colours, strict=True):
            if isinstance(entry, Subject):
                judge([], entry.notes_on([name for name in names if name in entry.labels]))
                dashed |= _dash(plotter, entry, root, params, colour, bar.update)
    if dashed:
        plotter.legend.set_title("dashed: extrapolation")
    return plotter.fig


def _as_markers(given: Any, names: Sequence[str]) -> dict[str, float]:
    try:
        markers = {name: float(value) for name, value in dict(given or {}).items()}
    except (TypeError, ValueError):
        raise GaussPostError(f"give the markers as {{name: number}}, not {given!r}") from None
    if not set(markers) & set(names):  # a whole best fit may be given, but not only wrong names
        columns_of(markers, names)
    return {name: markers[name] for name in names if np.isfinite(markers.get(name, np.nan))}


def _show_markers(plotter: Any, names: Sequence[str], markers: Mapping[str, float]) -> None:
    """Widen the axes to show any marker that lies outside the view that GetDist chose."""
    for name, value in markers.items():
        i = names.index(name)
        lower, upper = plotter.subplots[i, i].get_xlim()
        if not lower <= value <= upper:
            room = 0.05 * (upper - lower)
            ends = min(lower, value - room), max(upper, value + room)
            for ax in plotter.subplots[i:, i]:
                ax.set_xlim(ends)
            for ax in plotter.subplots[i, :i]:
                ax.set_ylim(ends)


def _root(entry: Entry, title: str, names: Sequence[str]) -> Any:
    if isinstance(entry, Chain):
        return chain_to_mcsamples(entry, title)
    if entry.post is not None:
        return AnalyticRoot(entry.post, title)
    own = [name for name in names if name in entry.labels]
    values = entry.columns(entry.in_period(entry.draws), own)
    ends = [tuple(entry.range_of(name)) for name in own]
    chain = Chain(
        values[np.isfinite(values).all(axis=1)],
        names=own,
        bounds=as_bounds(ends, own),
        periodic=[name for name in own if name in entry.periodic],
        independent=True,
    )
    return chain_to_mcsamples(chain, title)


def _dash(
    plotter: Any,
    subject: Subject,
    root: Any,
    params: list[Parameter],
    colour: str,
    tick: Callable[[], Any],
) -> bool:
    """Draw over the parts of its curves that no chain covers. True if there were any."""
    dashed, own = False, [i for i, each in enumerate(params) if each.name in subject.labels]
    # A fit to draws that were extrapolation has only its note to show for it.
    is_whole = subject.post and any(note.code == "extrapolation" for note in subject.record.notes)
    for i, j in combinations(own, 2):
        tick()
        names = [params[i].name, params[j].name]
        density = root.density2D(names) if subject.post else root.get2DDensity(*names)
        generator = contour_generator(density.x, density.y, density.P)
        for mass, level in zip(_MASSES, density.getContourLevels(_MASSES), strict=True):
            for line in map(np.asarray, generator.lines(level)):
                outside = subject.edge_extrapolated(names, line, mass) | bool(is_whole)
                if outside.sum() < 0.02 * len(line):
                    continue
                x, y = np.where(outside[:, None], line, np.nan).T
                ax, dashed = plotter.subplots[j, i], True
                ax.plot(x, y, color="white", lw=2, zorder=5, scalex=False, scaley=False)
                ax.plot(
                    x, y, "--", c=colour, lw=1, zorder=6, scalex=False, scaley=False, gid=DASHED
                )
    return dashed
