"""Draw those of the manual's pictures whose code the pages do not show."""

import csv
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from PIL import Image, ImageOps
from scipy.stats import norm

import gausspost as gp
from gausspost.demo.tour import fit_and_check
from gausspost.density.maps import Autoregressive
from gausspost.diagnostics.plot import _draw_panel
from gausspost.storage.given import density_of

HERE = Path(__file__).resolve().parent
BLUE, ORANGE, GREEN, RED, GREY = "#1f4e79", "#e08a1e", "#2a8a5b", "#c0262d", "0.6"
STYLE = {"font.size": 12, "axes.titlesize": 12, "figure.constrained_layout.use": True}


def curved_chain(seed):
    """Skewed in both parameters, and bent; with the normal draws behind it."""
    u, v = np.random.default_rng(seed).normal(size=(2, 4000))
    return np.column_stack([np.exp(0.45 * u), 0.6 * u**2 + 0.5 * v]), u, v


def scatter(axes, x, colour=GREY):
    axes.scatter(*x.T, s=3, c=colour, lw=0)
    axes.set(xticks=[], yticks=[])


def contours(axes, log_prob, colour, style="-"):
    """Those that hold 68% and 95% of the mass in view."""
    x, y = np.meshgrid(np.linspace(*axes.get_xlim(), 400), np.linspace(*axes.get_ylim(), 400))
    heights = log_prob(np.stack([x, y], axis=-1))
    falling = np.sort(heights, axis=None)[::-1]
    mass = np.cumsum(np.exp(falling - falling[0]))
    levels = falling[np.searchsorted(mass / mass[-1], [0.95, 0.68])]
    axes.contour(x, y, heights, levels, colors=colour, linestyles=style, linewidths=1.5)


def gaussianising():
    x, u, v = curved_chain(0)
    post = gp.fit(x, model=["abc", "bend", "refine"])
    halfway = x.T.copy()
    for step in density_of(post).flow.maps:
        if isinstance(step, Autoregressive):
            break
        halfway = step.forward(halfway)[0]
    stages = {
        "1. The chain": x,
        "2. Each parameter is mapped alone": halfway.T,
        "3. An autoregressive map\nleaves a Gaussian": post.to_gaussian(x),
        "4. That Gaussian, mapped back,\nis the posterior": x,
    }
    rings = np.array([BLUE, ORANGE, GREEN])[np.digitize(np.hypot(u, v), [1, 2])]
    figure, panels = plt.subplots(2, 2, figsize=(7, 6.4))
    for axes, (title, points) in zip(panels.flat, stages.items(), strict=True):
        scatter(axes, points, GREY if axes is panels[1, 1] else rings)
        axes.set_title(title)
    for axes in panels[0, 0], panels[1, 1]:
        axes.set(xlim=(0, 4), ylim=(-2, 6))
    panels[1, 0].set_aspect("equal", "datalim")
    contours(panels[1, 1], post.log_prob, "black")
    return figure


def cross_contour():
    (fitted, u, v), other_run = curved_chain(0), curved_chain(1)[0]
    figure, panels = plt.subplots(2, 2, figsize=(7, 6.2), sharey="row")
    for (above, below), model in zip(panels.T, ["auto", "gaussian"], strict=True):
        post = gp.fit(fitted, log_post=-(u**2 + v**2) / 2 - np.log(fitted[:, 0]), model=model)
        result = post.check(other_run, marginals=False)
        assert result.passed == (model == "auto"), "the caption no longer holds"
        scatter(above, other_run)
        verdict = "passes" if result.passed else "fails"
        above.set(xlim=(-0.5, 4), ylim=(-2.5, 6), title=f'model="{model}" {verdict}')
        contours(above, post.log_prob, BLUE if result.passed else RED)
        _draw_panel(below, result.panels[0])
        below.set_xlabel("mass inside the contour (%)")
    panels[1, 0].set_ylabel("excess of the chain inside (%)")
    figure.legend(handles=panels[1, 0].collections, loc="outside lower center", frameon=False)
    return figure


def trust():
    """The first experiment bends away only past its last samples, where no fit can follow."""

    def ridge(x):
        return 0.4 * x + 0.5 * np.maximum(x - 3, 0) ** 2

    def first_truth(p):
        return norm.logpdf(p[..., 0]) + norm.logpdf(p[..., 1], ridge(p[..., 0]), 0.4)

    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    first = np.column_stack([x, rng.normal(ridge(x), 0.4)])
    figure, panels = plt.subplots(1, 2, figsize=(7, 4.2))
    for axes, centre in zip(panels, ([1.4, 1.0], [6.0, 2.2]), strict=True):
        second = rng.normal(centre, [0.45, 0.9], (2000, 2))
        joint = gp.combine(gp.fit(first), gp.fit(second))
        assert joint.reliable == (axes is panels[0]), "the caption no longer holds"

        def truth(p, centre=centre):
            return first_truth(p) + norm.logpdf(p, centre, [0.45, 0.9]).sum(axis=-1)

        scatter(axes, first, "#7fa6cc")
        scatter(axes, second, "#f0c182")
        depth = joint.trust().depths[0].sigma
        title = f"{'Reliable' if joint.reliable else 'Not reliable'}:\n{depth:.1f}σ into the first"
        axes.set(xlim=(-3.5, 7.8), ylim=(-2.8, 5.8), title=title)
        contours(axes, joint.log_prob, "black")
        contours(axes, truth, RED, "--")
    key = [
        Line2D([], [], color="#7fa6cc", marker="o", ls="", label="first chain"),
        Line2D([], [], color="#f0c182", marker="o", ls="", label="second chain"),
        Line2D([], [], color="black", label="product of the fits"),
        Line2D([], [], color=RED, ls="--", label="true product"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=2, frameon=False)
    return figure


def peers(table=HERE / "peers.csv"):
    """One point for each case and method; the benchmarks write the table."""
    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    figure, axes = plt.subplots(figsize=(7, 4.8))
    methods = sorted({row["method"] for row in rows})
    for method, colour, marker in zip(methods, (BLUE, GREEN, ORANGE), "oD^", strict=True):
        own = [row for row in rows if row["method"] == method]
        points = ([float(row[key]) for row in own] for key in ("seconds", "nats_behind_best"))
        axes.scatter(*points, s=45, c=colour, marker=marker, label=method, alpha=0.85, lw=0)
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    top = 2 * max(float(row["nats_behind_best"]) for row in rows)
    axes.set(xlabel="time to fit (s)", ylabel="nats behind the best method", ylim=(-0.002, top))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:g}")
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def demo():
    with plt.style.context("default"):
        return fit_and_check(lambda line: None)[2][0]


def thumbnails(folder):
    """The picture that each tutorial ends in, for the gallery."""
    for script in sorted(HERE.parents[1].glob("tutorials/*.py")):
        with tempfile.TemporaryDirectory() as work:
            quiet = os.environ | {"MPLBACKEND": "Agg", "NUMBA_DISABLE_JIT": "1"}
            subprocess.run([sys.executable, script], cwd=work, env=quiet, check=True)
            picture = Image.open(Path(work, f"{script.stem}.png")).convert("RGB")
            small = ImageOps.pad(picture, (360, 300), color="white")
            small.save(folder / f"tutorial_{script.stem[0]}.png", optimize=True)


def draw_all(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for picture in gaussianising, cross_contour, trust, peers, demo:
        # Two of them show what gausspost warns of.
        with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
            with plt.rc_context(STYLE):
                figure = picture()
            figure.savefig(folder / f"{picture.__name__}.png", dpi=110, bbox_inches="tight")
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    draw_all(HERE)
    thumbnails(HERE)
