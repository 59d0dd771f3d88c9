"""The cross-contour plot."""

import math

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .panel import Panel

_PASSED, _FAILED = "#1f4e79", "#c0262d"


def draw(panels: dict[str, Panel], heading: str) -> Figure:
    columns = len(panels) if len(panels) <= 3 else 3 if len(panels) <= 9 else 4
    rows = math.ceil(len(panels) / columns)
    size = max(3 * columns, 7.5), max(2.2 * rows + 1.2, 4)
    figure = plt.figure(figsize=size, layout="constrained")
    for place, (name, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_panel(axes, panel)
        title = name + ("" if panel.passed else " (failed)")
        axes.set_title(title, fontsize="medium", parse_math=False, usetex=False)
        if place > len(panels) - columns:
            axes.set_xlabel("mass inside the contour (%)", usetex=False)
    figure.suptitle(heading, fontsize="medium", usetex=False)
    figure.supylabel("excess of the chain inside (%)", fontsize="medium", usetex=False)
    legend = figure.legend(handles=figure.axes[0].collections, loc="outside lower center", ncols=2)
    legend.set_frame_on(False)
    plt.setp(legend.get_texts(), usetex=False)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    mass = 100 * panel.mass
    for band, shade, label in (
        (panel.band, "0.9", "95% band for all contours at once (the verdict)"),
        (panel.pointwise_band, "0.75", "95% band for one contour"),
    ):
        axes.fill_between(mass, 100 * band[0], 100 * band[1], color=shade, lw=0, label=label)
    axes.axhline(0, color="0.4", lw=0.6)
    axes.plot(mass, 100 * panel.excess, ".-", color=_PASSED if panel.passed else _FAILED, ms=4)
    beyond = (panel.excess < panel.band[0]) | (panel.excess > panel.band[1])
    axes.plot(mass[beyond], 100 * panel.excess[beyond], "o", color=_FAILED, mfc="none")
    axes.set_xlim(-2, 102)
