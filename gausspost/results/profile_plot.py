"""A profile beside the marginal posterior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from scipy.interpolate import RBFInterpolator
from scipy.special import chdtri

from ..marginals import Grid
from ..numerics.arrays import Array, Mask
from .figure_text import label_as_math

_PROFILE, _MARGINAL = "#e03424", "#006fed"
_TOP = 10.0
_MASSES = np.array([0.68, 0.95])


def draw(
    ax: Axes | None,
    best: Mapping[str, float],
    labels: Sequence[str],
    axes: Sequence[Array],
    delta: Array,
    error: Array,
    extrapolated: Mask,
    marginal: Grid,
    allowed: Mask,
) -> Any:
    ax = ax or pyplot.subplots(figsize=(5, 4), layout="constrained")[1]
    if len(axes) == 1:
        _line(ax, axes[0], delta, error, extrapolated, marginal)
    else:
        _plane(ax, axes, delta, extrapolated, marginal, allowed)
        ax.plot(*best.values(), "+", color=_PROFILE, label="best fit")
    for axis, name, label in zip((ax.xaxis, ax.yaxis), best, labels, strict=False):
        axis.set_label_text(label_as_math(name, label))
    ax.legend(frameon=False)
    return ax.figure


def _line(ax: Axes, x: Array, delta: Array, error: Array, outside: Mask, marginal: Grid) -> None:
    kept = np.isfinite(delta)
    x, delta, error, outside = x[kept], delta[kept], error[kept], outside[kept]
    fine = np.union1d(x, np.linspace(x[0], x[-1], 400))
    root = np.sqrt(delta) * np.sign(x - x[delta.argmin()])
    curve, band = np.interp(fine, x, root) ** 2, np.interp(fine, x, error)
    is_dashed = np.interp(fine, x, outside) > 0.5
    ax.fill_between(fine, curve - band, curve + band, color=_PROFILE, alpha=0.25, lw=0)
    ax.plot(fine, np.ma.masked_array(curve, is_dashed), color=_PROFILE, label="profile")
    if (is_dashed & (curve < _TOP)).any():
        ax.plot(fine, np.ma.masked_array(curve, ~is_dashed), "--", c=_PROFILE, label="extrapolated")
    depth = -2 * np.log(np.maximum(marginal.density / marginal.density.max(), 1e-300))
    ax.plot(marginal.nodes[0], depth, color=_MARGINAL, zorder=1.5, label="marginal posterior")
    for level in 1, 4, 9:
        ax.axhline(level, color="0.85", lw=0.7, zorder=0)
    seen = np.r_[fine[curve < _TOP], marginal.nodes[0][depth < _TOP]]
    ax.set(xlim=(seen.min(), seen.max()), ylim=(0, _TOP), ylabel=r"$\Delta\chi^2$")


def _plane(
    ax: Axes, axes: Sequence[Array], delta: Array, outside: Mask, marginal: Grid, allowed: Mask
) -> None:
    def scaled(x: Array, y: Array) -> Array:
        steps = [(each - axis[0]) / np.ptp(axis) for each, axis in zip((x, y), axes, strict=True)]
        return np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)

    # This is exact for a paraboloid, however thin, and needs no values past a cut.
    finite = np.sort(delta[np.isfinite(delta)])
    kept = delta <= max(60, finite[:40].max())
    nodes, fine = scaled(*axes), scaled(*marginal.nodes)
    smooth = RBFInterpolator(nodes[kept], delta[kept], kernel="cubic", degree=2)
    stride = tuple(slice(None, None, 1 + len(each) // 250) for each in marginal.nodes)
    fine, (x, y) = fine[stride], (each[s] for each, s in zip(marginal.nodes, stride, strict=True))
    nearest = tuple(np.moveaxis((fine.clip(0, 1) * (len(axes[0]) - 1)).round().astype(int), -1, 0))
    table = smooth(fine.reshape(-1, 2)).reshape(fine.shape[:2])
    hidden = ~allowed[stride] | ((fine < -0.02) | (fine > 1.02)).any(axis=-1)

    levels = [*marginal.levels(_MASSES[::-1]), np.inf]
    density = np.ma.masked_array(marginal.density, ~allowed).T
    ax.contourf(*marginal.nodes, density, levels, colors=["#b3d4fa", "#66a9f4"])
    ax.fill([], [], color="#66a9f4", label="marginal posterior")
    for style, text, part in ("-", "profile", ~outside), ("--", "extrapolated", outside):
        shown = np.ma.masked_array(table, hidden | ~part[nearest])
        if (shown < chdtri(2, 1 - _MASSES[-1])).filled(False).any():
            ax.contour(x, y, shown.T, chdtri(2, 1 - _MASSES), colors=_PROFILE, linestyles=style)
            ax.plot([], [], style, color=_PROFILE, label=text)
    ax.set(xlim=marginal.views[0], ylim=marginal.views[1])
