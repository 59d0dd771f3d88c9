"""The speed of gausspost beside its peers in one run, and every ratio beside its target.

    GAUSSPOST_CHAINS=/path/to/chains python benchmarks/speed.py --peers /path/to/env/bin/python

The peers' environment holds peers/requirements.txt. Every time is CPU time on one thread.
The tables go to standard output as Markdown, and progress to standard error.
"""

import argparse
import platform
import shutil
import sys
import time
import warnings
from contextlib import redirect_stdout
from functools import partial
from importlib import metadata, util
from pathlib import Path

import cases
import nelder_mead
import numpy as np
from density import row
from scipy import stats
from subjects import OUTSIDE, Peers, case, fitted, python_output, saved
from tables import short, table
from threadpoolctl import threadpool_limits
from timing import best_time, best_times, cpu_time

import gausspost as gp

BATCH = 100_000
HARD_SHAPES = ("des6", "shear", "banana8", *OUTSIDE)
SIX_D = ("planck6", "des6")
WITH_EVIDENCE = (*cases.SYNTHETIC, "shear", "planck27")


def at_least(what, value, target, unit="×"):
    return _verdict(what, value, f"≥ {target}{unit}", unit, value is not None and value >= target)


def at_most(what, value, target, unit="×"):
    return _verdict(what, value, f"≤ {target}{unit}", unit, value is not None and value <= target)


def _verdict(what, value, target, unit, is_met):
    if value is None:
        return what, "-", target, "not measured"
    return what, short(value) + unit, target, "yes" if is_met else "NO"


def over(function, ratios):
    """A summary of ratios, or None if any is missing."""
    return function(ratios) if ratios and None not in ratios else None


def get(found, key, scale=1.0):
    return found and found[key] * scale


def gaussian(name):
    """Frozen, of the case's dimension. Its covariance is in standard units, as scipy needs."""
    return stats.multivariate_normal(cov=np.corrcoef(case(name).train.samples.T))


def kde(name):
    train = case(name).train
    return stats.gaussian_kde(train.samples.T, weights=train.weights)


METHODS = {"zuko": "tuned zuko", "sklearn": "scikit-learn mixture"}


def fit(names, peers):
    """Also writes the table that the manual's picture of accuracy against time is drawn from."""
    caption = "Held-out ln q of a real chain, or nats lost of a synthetic one; and seconds to fit."
    table(caption, "case", "gausspost", *METHODS.values())
    lines, ratios = ["case,method,seconds,nats_behind_best"], {peer: [] for peer in METHODS}
    for name in (*names, *OUTSIDE):
        found = {"gausspost": fitted(name)[:2]}
        for peer, method in METHODS.items():
            if each := peers(peer, name):
                found[method] = case(name).score(each["log_prob"]), each["fit"]
            ratios[peer].append(each and fitted(name)[1] / each["fit"])
        cells = {key: f"{score:z.3f} in {seconds:.2g} s" for key, (score, seconds) in found.items()}
        row(name, *(cells.get(method, "-") for method in ("gausspost", *METHODS.values())))
        losses = {key: s * (1 if case(name).is_synthetic else -1) for key, (s, _) in found.items()}
        for method, (_, seconds) in found.items():
            lines.append(
                f"{name},{method},{seconds:.3g},{losses[method] - min(losses.values()):.4f}"
            )
    if not peers.missing and list(names) == cases.NAMES:
        (Path(__file__).parents[1] / "docs/figures/peers.csv").write_text("\n".join(lines) + "\n")
    sklearn = ratios["sklearn"][: len(names)]
    hard = [r for n, r in zip((*names, *OUTSIDE), ratios["zuko"], strict=True) if n in HARD_SHAPES]
    return [
        at_most("fit: of tuned zuko's time, on hard shapes", over(stats.gmean, hard), 0.167),
        at_most("fit: of scikit-learn's time, geometric mean", over(stats.gmean, sklearn), 2),
    ]


def simplex(names, peers):
    _, seconds, post = fitted("lognormal7", "abc")
    theirs = nelder_mead.refit(post, case("lognormal7").train)
    caption = "One ABC pass on 10,000 rows in 7-D. Nelder-Mead has scipy's default limits."
    table(caption, "gausspost, s", "Nelder-Mead, s", "starts converged", "its excess loss, nats")
    converged = f"{theirs.converged} of {nelder_mead.STARTS}"
    row(short(seconds), short(theirs.seconds), converged, short(theirs.excess))
    return [
        at_least("`abc` fit: faster than Nelder-Mead", theirs.seconds / seconds, 100),
        at_most("`abc` fit: loss less that of Nelder-Mead", -theirs.excess, 0, " nats"),
    ]


ONE_POINT = """
import numpy as np, gausspost as gp, scipy.stats, timing
post, x = gp.load(sys.argv[1]), np.array(sys.argv[2:], dtype=float)
normal = scipy.stats.multivariate_normal(np.zeros(len(x)))
print(*timing.best_times(lambda: normal.logpdf(x), lambda: post.log_prob(x)))
"""


def point(names, peers):
    has_numba = util.find_spec("numba") is not None
    caption = "One point, in µs; then gausspost over the frozen Gaussian timed in turn with it."
    ours = "numba", "NumPy only", "numba ratio", "NumPy ratio"
    table(caption, "fit", "KDE", "scikit-learn", "zuko", "Gaussian", *ours)
    compiled, plain = {"abc": [], "auto": []}, {"abc": [], "auto": []}
    for name, model in [(n, "abc") for n in SIX_D if n in names] + [(n, "auto") for n in names]:
        post, x = fitted(name, model)[2], case(name).test.samples[-1]
        normal, fast = best_times(partial(gaussian(name).logpdf, x), partial(post.log_prob, x))
        again, slow = python_output(ONE_POINT, saved(name, model), *x)
        compiled[model].append(fast / normal if has_numba else None)
        plain[model].append(slow / again)
        others = [1e6 * best_time(partial(kde(name).logpdf, x), repeats=2)]
        others += [get(peers(peer, name), "one_point", 1e6) for peer in ("sklearn", "zuko")]
        times = 1e6 * normal, 1e6 * fast if has_numba else None, 1e6 * slow
        ratios = compiled[model][-1], plain[model][-1]
        row(f"{name}, {model}", *map(short, (*others, *times, *ratios)))
    return [
        at_most("one point, numba, any `auto`: of the Gaussian", over(max, compiled["auto"]), 0.5),
        at_most("one point, numba, 6-D `abc`: of the Gaussian", over(max, compiled["abc"]), 0.15),
        at_most("one point, NumPy, 6-D `abc`: of the Gaussian", over(max, plain["abc"]), 1.5),
    ]


WITHOUT_NUMBA = """
import numpy as np, gausspost as gp, scipy.stats, timing
post, x = gp.load(sys.argv[1]), np.load(sys.argv[2])
normal = scipy.stats.multivariate_normal(cov=np.corrcoef(x.T))
np.ones(3_000_000)
print(*timing.best_times(lambda: normal.logpdf(x), lambda: post.log_prob(x)))
"""


def points_of(name):
    return np.resize(case(name).test.samples, (BATCH, len(case(name).test.names)))


def batch_without_numba(name):
    """One ABC pass over the frozen Gaussian."""
    path = saved(name, "abc")
    np.save(points := path.with_suffix(".npy"), points_of(name))
    normal, abc = python_output(WITHOUT_NUMBA, path, points)
    return abc / normal


def batch(names, peers):
    # Once a large array has been freed, glibc reuses its pages. That makes scipy twice as quick.
    np.ones(3_000_000)
    verdicts, plain = [], {name: batch_without_numba(name) for name in ("lognormal6", *names)}
    for method, theirs, key in (("log_prob", "logpdf", "batch"), ("sample", "rvs", "draw")):
        caption = f"`{method}` of 100,000 points, in µs a point. zuko runs in smaller blocks."
        columns = "scikit-learn", "zuko", "Gaussian", "abc", "auto", "abc / Gaussian", "zuko / auto"
        table(caption, "case", *columns, *["abc / Gaussian, NumPy only"] * (key == "batch"))
        abc_ratios, auto_ratios = [], []
        for name in plain:
            posts = (getattr(fitted(name, model)[2], method) for model in ("abc", "auto"))
            functions = getattr(gaussian(name), theirs), *posts
            argument = points_of(name) if key == "batch" else BATCH
            times = best_times(*(partial(function, argument) for function in functions))
            normal, abc, auto = (1e6 * each / BATCH for each in times)
            found = (peers(peer, name) if name in names else None for peer in ("sklearn", "zuko"))
            sklearn, zuko = (get(each, key, 1e6) for each in found)
            abc_ratios.append(abc / normal)
            auto_ratios.append(zuko and zuko / auto)
            ratios = abc_ratios[-1], auto_ratios[-1], *[plain[name]] * (key == "batch")
            row(name, *map(short, (sklearn, zuko, normal, abc, auto, *ratios)))
        what = f"100,000 points, `{method}`"
        verdicts += [
            at_most(f"{what}, `abc`: of the Gaussian, worst case", max(abc_ratios), 2),
            at_least(
                f"{what}, `auto`: faster than zuko, worst case", over(min, auto_ratios[1:]), 10
            ),
        ]
    what = "100,000 points, `log_prob`, NumPy only, `abc`"
    return [
        *verdicts,
        at_most(f"{what} in 6-D, no bounds: of the Gaussian", plain["lognormal6"], 2),
        at_most(f"{what}: of the Gaussian, worst case", max(plain.values()), 2),
    ]


TIMED = "import time; start = time.process_time(); {}; print(time.process_time() - start)"
FIRST_USE = "import gausspost; gausspost.load(sys.argv[1]).log_prob([*map(float, sys.argv[2:])])"


def start(names, peers):
    name = max(names, key=lambda name: saved(name).stat().st_size)
    arguments = saved(name), *case(name).test.samples[-1]
    codes = [TIMED.format(code) for code in ("import scipy.special", FIRST_USE)]
    runs = [[python_output(code, *arguments)[0] for code in codes] for _ in range(7)]
    scipy, ours = np.min(runs, axis=0)
    caption = f"From a fresh interpreter without numba, in seconds, on the largest file ({name})."
    table(caption, "`import scipy.special`", "import, load, one `log_prob`")
    row(short(scipy), short(ours))
    return [at_most("import, load, one point: of `import scipy.special`", ours / scipy, 1.5)]


def seven_d(names):
    """A case without bounds and one with, each with the model to plot."""
    return [("lognormal7", "abc")] + [("shear7", "auto")] * ("shear" in names)


def plot(names, peers):
    import matplotlib

    matplotlib.use("Agg")
    from getdist import MCSamples, plots
    from matplotlib import pyplot

    def draw(make):
        plots.get_subplot_plotter().triangle_plot([make()], filled=True)
        pyplot.close("all")

    table("A 7-D triangle plot, in seconds.", "fit", "chain", "analytic", "ratio")
    ratios = []
    for name, model in seven_d(names):
        chain, post = case(name).train, fitted(name, model)[2]
        columns = {"samples": chain.samples.copy(), "weights": chain.weights.copy()}
        samples = partial(MCSamples, **columns, names=chain.names, ranges=chain.bounds)
        with redirect_stdout(sys.stderr):  # GetDist prints as it goes
            draws = partial(draw, samples), partial(draw, post.to_getdist)
            theirs, ours = best_times(*draws, repeats=2, least=0)
        ratios.append(ours / theirs)
        row(f"{name}, {model}", *map(short, (theirs, ours, ratios[-1])))
    return [at_most("7-D triangle plot: of GetDist's from the chain", max(ratios), 1.5)]


def size(names, peers):
    sizes = [saved(name).stat().st_size / 1000 for name in names]
    table("The saved `auto` fit, in kB.", *names)
    row(*map(short, sizes))
    one_pass = max(saved(name, "abc").stat().st_size / 1000 for name, _ in seven_d(names))
    return [
        at_most("saved file with replicas, one pass in 7-D", one_pass, 15, " kB"),
        at_most("saved file, largest case", max(sizes), 200, " kB"),
    ]


def evidence(names, peers):
    caption = f"Evidence. The synthetic cases have ln Z = {cases.LOG_Z:g}."
    table(caption, "case", "harmonic", "gausspost", "harmonic, s", "gausspost, s", "ratio")
    ratios = []
    for name in (name for name in WITH_EVIDENCE if name in names):
        found, chain = peers("harmonic", name), case(name).train
        ours, seconds = cpu_time(partial(gp.evidence, chain))
        ratios.append(found and seconds / found["fit"])
        theirs = f"{found['log_z']:.3f} ± {found['error']:.3f}" if found else "-"
        times = get(found, "fit"), seconds, ratios[-1]
        row(name, theirs, f"{ours.log_z:.3f} ± {ours.error:.3f}", *map(short, times))
    return [at_most("evidence: of harmonic's time, worst case", over(max, ratios), 0.2)]


PARTS = {f.__name__: f for f in (fit, simplex, point, batch, start, plot, size, evidence)}


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = [name for name in ("numpy", "scipy", "numba") if util.find_spec(name)]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    processor = models[0] if models else platform.machine()
    return f"{processor}; Python {platform.python_version()}, {versions}."


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers", default=sys.executable, help="Python of the peers' environment")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--cases", nargs="+", choices=cases.NAMES, default=cases.NAMES)
    options = parser.parse_args()
    if not shutil.which(options.peers):
        parser.error(f"--peers must name a Python executable, and {options.peers} is none")
    began, peers = time.time(), Peers(options.peers)
    print(machine())
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning),
    ):
        verdicts = [v for part in options.parts for v in PARTS[part](options.cases, peers)]
    table("Targets.", "what", "measured", "target", "met")
    for verdict in verdicts:
        row(*verdict)
    if peers.missing:
        print(f"\nNot installed, and left out: {', '.join(sorted(peers.missing))}.")
    print(f"finished in {(time.time() - began) / 60:.1f} minutes", file=sys.stderr)


if __name__ == "__main__":
    main()
