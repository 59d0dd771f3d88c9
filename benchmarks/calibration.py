"""Whether `reliable` and every stated error are true, on problems with exact answers.

    python benchmarks/calibration.py [--problems N] [--kinds KIND ...] [--keep FILE]

With --keep, results are added to that file as they come, and a later run goes on from there.
"""

import argparse
import contextlib
import json
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from density import row
from problems import KINDS, Problem, tension
from scipy import stats
from tables import table

import gausspost as gp
from gausspost.samples.chain import replaced

DRAWS = 20_000  # behind a joint's own summaries


def solve(seed, kind):
    """For each quantity: its misses, their stated errors, the unit of a miss, and the verdict."""
    problem, found = Problem(seed, kind), {}
    chains = [problem.chain(each) for each in problem.experiments]
    given = chains if problem.has_log_post else [replaced(c, log_post=None) for c in chains]
    posts = [gp.fit(chain, seed=seed) for chain in given]

    def keep(what, result, value, truth, unit=1.0):
        found[what] = [value - truth], [result.error], [unit], result.reliable

    x, (grid, mass) = posts[0].sample(200_000, seed)[:, 0], problem.experiments[0].cumulative
    for level in 0.68, 0.95:
        limit = posts[0].interval("p0", level)
        end = limit.lower if limit.upper is None else limit.upper
        truth = np.interp(np.mean(x < end), mass / mass[-1], grid)  # with the same mass below it
        keep(f"{level:.0%} limit", limit, end, truth, x.std())
    means, widths, log_ratio = problem.joint()
    joint = gp.combine(*posts)
    errors = np.hypot(list(joint.mean_errors().values()), widths / DRAWS**0.5)
    misses = joint.to_getdist().getMeans() - means
    found["joint means"] = misses.tolist(), errors.tolist(), widths.tolist(), joint.reliable
    shift, sigma = gp.tension(*posts[:2]), tension(*problem.experiments[:2])
    # Like the other logarithms, a tension is good if that of its p-value is.
    keep("tension", shift, shift.sigma, sigma, stats.norm.sf(sigma) / stats.norm.pdf(sigma))
    if kind == "bare":  # the rest need the prior
        return problem.has_log_post, found
    keep("evidence ratio", ratio := joint.evidence_ratio(), ratio.log_ratio, log_ratio)
    gain = gp.information_gain(posts[0])
    keep("information gain", gain, gain.nats, problem.information_gain())
    value, log_b = problem.savage_dickey()
    for what, source in (("Savage-Dickey, fit", posts[0]), ("Savage-Dickey, chain", given[0])):
        keep(what, b := gp.savage_dickey(source, {"p0": value}, prior="uniform"), b.log_b, log_b)
    if problem.has_log_post and kind in ("plain", "short"):  # or ln P has no true evidence
        with contextlib.suppress(gp.GaussPostError):  # it refuses the shortest chains
            keep("evidence", evidence := gp.evidence(chains[0]), evidence.log_z, 0.0)
    return problem.has_log_post, found


def cells(found):
    """For some (misses, errors, units, verdict). A problem counts once, however many means."""
    found = [[*map(np.array, each)] for each in found]
    if not (trusted := [miss / error for miss, error, _, reliable in found if reliable]):
        return str(len(found)), "0", "", "", "", ""
    within = np.mean([np.mean(abs(z) < 2) for z in trusted])
    good = [reliable for miss, _, unit, reliable in found if (abs(miss / unit) < 0.1).all()]
    weights = np.concatenate([np.full(len(z), 1 / len(z)) for z in trusted])
    z = abs(np.concatenate(trusted))
    median = np.quantile(z, 0.5, weights=weights, method="inverted_cdf")
    numbers = (
        f"{within:.1%}",
        f"{z.max():.1f}",
        f"{1 - np.mean(good):.1%}",
        f"{0.6745 / median:.2f}",
    )
    return str(len(found)), str(len(trusted)), *numbers


def report(results):
    columns = "results", "reliable", "within 2 errors", "worst", "good, not reliable"
    groups = defaultdict(list), defaultdict(list)
    for (kind, _), (has_log_post, found) in results.items():
        chains = kind + ("" if kind != "plain" else ", with ln P" if has_log_post else ", no ln P")
        for what, each in found.items():
            for group, key in (groups[0], what), (groups[1], chains), (groups[1], "all"):
                group[key].append(each)
    for title, group in zip(("quantity", "chains"), groups, strict=True):
        table(f"{len(results)} problems.", title, *columns, "stated / real")
        for key in sorted(group, key=lambda key: key == "all"):
            row(key, *cells(group[key]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=120, help="a quarter as many of each fault")
    parser.add_argument("--first", type=int, default=8000, help="the seed of the first")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    lines = args.keep.read_text().splitlines() if args.keep and args.keep.exists() else []
    results = {(kind, seed): found for kind, seed, found in map(json.loads, lines)}
    wanted = [
        (kind, args.first + k)
        for k in range(args.problems)
        for kind in args.kinds
        if kind == "plain" or k < args.problems / 4
    ]
    for kind, seed in (each for each in wanted if each not in results):
        try:
            results[kind, seed] = solve(seed, kind)
        except gp.GaussPostError as refusal:
            print(f"{kind} {seed} was refused: {refusal}", flush=True)
            continue
        if args.keep:
            with args.keep.open("a") as file:
                print(json.dumps([kind, seed, results[kind, seed]]), file=file)
    report({each: results[each] for each in wanted if each in results})
