"""A triangle plot, drawn by GetDist."""

from collections.abc import Iterable, Sequence

import numpy as np
from getdist import plots
from matplotlib.figure import Figure

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..parameters import columns_of
from ..samples.chain import Chain, origin_of, selected
from .getdist import chain_to_mcsamples, label_of
from .getdist_names import legend_text
from .getdist_root import AnalyticRoot

_COLOURS = ("#006fed", "#e03424", "#009966", "#7b3294", "#e08214", "#555555")


def triangle_figure(
    posteriors: FlowDensity | Sequence[FlowDensity],
    chains: Chain | Sequence[Chain] = (),
    params: str | Iterable[str] | None = None,
    labels: Sequence[str] | None = None,
    filled: bool | None = None,
) -> Figure:
    """A triangle plot of analytic contours, drawn over those of any chains.

    Parameters
    ----------
    posteriors, chains
    params : sequence of str, optional
        By default, every fitted parameter of any posterior.
    labels : sequence of str, optional
        For the legend: one for each posterior, and then, if wanted, one for each chain.
    filled : bool, optional
        Whether to fill every contour, or none. By default the chains' contours are filled, or the
        posteriors' if there are no chains.
    """
    posteriors = [posteriors] if isinstance(posteriors, FlowDensity) else list(posteriors)
    chains = [chains] if isinstance(chains, Chain) else list(chains)
    if not posteriors:
        raise GaussPostError("give at least one posterior to plot")
    texts = [
        *map(label_of, posteriors),
        *(f"{origin_of(chain).source} (chain)" for chain in chains),
    ]
    if labels is not None:
        if isinstance(labels, str) or len(labels) not in (len(posteriors), len(texts)):
            raise GaussPostError(
                f"give a list of one label for each of the {len(posteriors)} posteriors"
                + f", and then, if you like, for each of the {len(chains)} chains" * bool(chains)
            )
        texts[: len(labels)] = map(str, labels)

    analytic = [AnalyticRoot(post, text) for post, text in zip(posteriors, texts, strict=False)]
    own = {p.name: p for root in analytic[::-1] for p in root.paramNames.names}
    names = list(dict.fromkeys(name for post in posteriors for name in post.names))
    if params is not None:
        names = [list(own)[column] for column in columns_of(params, list(own))]
    if not names:
        raise GaussPostError("name at least one parameter to plot")
    roots = []
    for chain, text in zip(chains, texts[len(posteriors) :], strict=True):
        if not (shared := [name for name in names if name in chain.names]):
            raise GaussPostError(f"{origin_of(chain).source} has none of {', '.join(names)}")
        roots.append(chain_to_mcsamples(selected(chain, shared), text))
    roots += analytic

    colours = [_COLOURS[i % len(_COLOURS)] for i in range(len(chains))]
    if len(chains) == len(posteriors) == 1:
        colours.append("black")
    colours += [_COLOURS[i % len(_COLOURS)] for i in range(len(colours), len(roots))]
    fills = [i < len(chains) or not chains if filled is None else filled for i in range(len(roots))]
    plotter = plots.get_subplot_plotter(width_inch=float(np.clip(1.6 * len(names), 5, 40)))
    plotter.triangle_plot(
        roots,
        [own[name] for name in names],
        filled=fills,
        contour_colors=colours,
        contour_ls=["-"] * len(roots),
        legend_labels=[legend_text(root.label) for root in roots],
    )
    return plotter.fig
