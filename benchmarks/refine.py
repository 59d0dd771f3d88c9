"""The calls that `refine` takes for 1,000 effective samples, and its accuracy, from five starts.

python benchmarks/refine.py [--seeds 100 105] [--cases good short] [--export FOLDER]

With --export it only writes the starts and the truths, for peers/samplers.py.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from refine_cases import BOUNDS, CUT, NAMES, Truth, lcdm_truth, log_post, truth
from scipy import stats

import gausspost as gp


def rows_of(found, count, rng):
    return rng.permutation(found.draws)[:count]


def good(rng):
    """A fit to 5,000 draws of BAO × CMB."""
    x, target = rows_of(truth("two"), 5000, rng), partial(log_post, data="two")
    post = gp.fit(x, names=NAMES, bounds=BOUNDS, log_post=target(x), cuts=CUT)
    return post, target, {}, truth("two")


def short(rng):
    """2,000 Metropolis calls of BAO × CMB."""
    target, rows = partial(log_post, data="two"), [rows_of(truth("two"), 1, rng)[0]]
    steps = rng.multivariate_normal(np.zeros(5), np.cov(truth("two").draws.T), 2000)
    for step in steps:
        new, old = target(np.array([rows[-1] + step, rows[-1]]))
        rows.append(rows[-1] + step * (np.log(rng.random()) < new - old))
    chain = gp.Chain(rows, None, target(np.array(rows)), NAMES, BOUNDS)
    return chain, target, {"cuts": CUT}, truth("two")


def tension(rng):
    """A fit to all three experiments, times H0 = 76 ± 0.5, which is far out in its tail."""
    post = gp.fit(rows_of(truth("three"), 3000, rng), names=NAMES, bounds=BOUNDS, cuts=CUT)
    joint = gp.combine(post, {"H0": stats.norm(76, 0.5)})
    return joint, partial(log_post, data="tense"), {}, truth("tense")


def opened(rng):
    """A fit in ΛCDM, with w and wa set free."""
    bounds = {name: BOUNDS[name] for name in NAMES[:3]}
    post = gp.fit(rows_of(lcdm_truth(), 3000, rng), names=NAMES[:3], bounds=bounds)
    return post, partial(log_post, data="three"), {"bounds": BOUNDS, "cuts": CUT}, truth("three")


def nuisance(rng):
    """150 rows, with 20 more parameters: correlated sums of skew-normal variables."""
    known, skewed = truth("three"), stats.skewnorm(3)
    a, slopes = rng.normal(size=(20, 20)), 0.3 * rng.normal(size=(5, 20))
    root = np.linalg.cholesky(0.015 * a @ a.T + 0.7 * np.eye(20))

    def trend(x):
        return (x[:, :5] - known.mean) / known.std @ slopes

    def target(x):
        u = np.linalg.solve(root, (x[:, 5:] - trend(x)).T)
        return log_post(x[:, :5], "three") + skewed.logpdf(u).sum(0) - np.log(np.diag(root)).sum()

    x = rows_of(known, 150, rng)
    x = np.c_[x, trend(x) + skewed.rvs((150, 20), random_state=rng) @ root.T]
    variances = np.diag(
        slopes.T @ np.corrcoef(known.draws.T) @ slopes + root @ root.T * skewed.var()
    )
    means, stds = np.r_[known.mean, root.sum(1) * skewed.mean()], np.r_[known.std, variances**0.5]
    chain = gp.Chain(x, None, target(x), [*NAMES, *(f"n{i}" for i in range(20))], BOUNDS)
    return chain, target, {"cuts": CUT}, Truth(means, stds, known.log_z, x)


CASES = {case.__name__: case for case in (good, short, tension, opened, nuisance)}


def run(name, seed):
    start, target, options, known = CASES[name](np.random.default_rng(seed))
    began = time.process_time()
    found = gp.refine(start, target, vectorize=True, seed=seed, **options)
    own = 1e3 * (time.process_time() - began) / found.calls
    mean, width = known.misses(found.posterior.sample(200_000, 0))
    off = known.misses(start.sample(2000, 0))[0] if isinstance(start, gp.Joint) else None
    print(
        f"{name:<9} seed {seed}: {found.calls:>5} calls, size {found.effective_size:4.0f}, means "
        f"{mean:.3f}σ, widths {width:.1%}, ln Z {found.evidence.log_z - known.log_z:+.3f} ± "
        f"{found.evidence.error:.3f}, {own:.1f} ms a call, reliable: {found.reliable}",
        f"(the start was {off:.1f}σ off)" if off else "",
        flush=True,
    )


def export(folder, seed):
    for name, data in ("tension", "tense"), ("opened", "three"):
        start, _, _, known = CASES[name](rng := np.random.default_rng(seed))
        x = start.sample(3000, 0)
        x = np.column_stack([x, *(rng.uniform(*BOUNDS[n], 3000) for n in NAMES[x.shape[1] :])])
        np.savez(Path(folder, name), start=x, data=data, **known._asdict())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, nargs=2, default=[100, 105])
    parser.add_argument("--cases", nargs="+", default=list(CASES))
    parser.add_argument("--export")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    if asked.export:
        export(asked.export, asked.seeds[0])
    for name in [] if asked.export else asked.cases:
        for seed in range(*asked.seeds):
            run(name, seed)
