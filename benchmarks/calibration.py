"""Whether `reliable` and every stated error are true, on problems with exact answers.

    python benchmarks/calibration.py [--problems N] [--keep FILE]

With --keep, results are added to that file as they come, and a later run goes on from there.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from density import row
from problems import Problem, tension
from scipy import stats
from tables import table

import gausspost as gp
from gausspost.samples.chain import replaced

DRAWS = 20_000  # behind a joint's own summaries


def solve(seed):
    """For each quantity: its misses, their stated errors, the unit of a miss, and the verdict."""
    problem, found = Problem(seed), {}
    chains = [problem.chain(each) for each in problem.experiments]
    given = chains if problem.has_log_post else [replaced(c, log_post=None) for c in chains]
    posts = [gp.fit(chain, seed=seed) for chain in given]

    def keep(what, result, value, truth, unit=1.0):
        found[what] = [value - truth], [result.error], [unit], result.reliable

    means, widths, log_ratio = problem.joint()
    joint = gp.combine(*posts)
    errors = np.hypot(list(joint.mean_errors().values()), widths / DRAWS**0.5)
    misses = joint.to_getdist().getMeans() - means
    found["joint means"] = misses.tolist(), errors.tolist(), widths.tolist(), joint.reliable
    keep("evidence ratio", ratio := joint.evidence_ratio(), ratio.log_ratio, log_ratio)
    shift, sigma = gp.tension(*posts[:2]), tension(*problem.experiments[:2])
    # Like the other logarithms, a tension is good if that of its p-value is.
    keep("tension", shift, shift.sigma, sigma, stats.norm.sf(sigma) / stats.norm.pdf(sigma))
    gain = gp.information_gain(posts[0])
    keep("information gain", gain, gain.nats, problem.information_gain())
    value, log_b = problem.savage_dickey()
    for what, source in (("Savage-Dickey, fit", posts[0]), ("Savage-Dickey, chain", given[0])):
        keep(what, b := gp.savage_dickey(source, {"p0": value}, prior="uniform"), b.log_b, log_b)
    if problem.has_log_post:
        keep("evidence", evidence := gp.evidence(chains[0]), evidence.log_z, 0.0)
    return found


def report(results):
    columns = "results", "reliable", "within 2 errors", "worst", "good, not reliable"
    table(f"{len(results)} problems.", "quantity", *columns, "stated / real")
    for what in dict.fromkeys(key for each in results for key in each):
        found = [[*map(np.array, each[what])] for each in results if what in each]
        trusted = [(miss / error) for miss, error, _, reliable in found if reliable]
        # A problem counts once, however many means it has.
        within = np.mean([np.mean(abs(z) < 2) for z in trusted])
        good = [reliable for miss, _, unit, reliable in found if (abs(miss / unit) < 0.1).all()]
        weights = np.concatenate([np.full(len(z), 1 / len(z)) for z in trusted])
        z = abs(np.concatenate(trusted))
        median = np.quantile(z, 0.5, weights=weights, method="inverted_cdf")
        cells = (
            f"{within:.1%}",
            f"{z.max():.1f}",
            f"{1 - np.mean(good):.1%}",
            f"{0.6745 / median:.2f}",
        )
        row(what, str(len(found)), str(len(trusted)), *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=240)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    lines = args.keep.read_text().splitlines() if args.keep and args.keep.exists() else []
    results, seeds = dict(map(json.loads, lines)), range(args.first, args.first + args.problems)
    for seed in (seed for seed in seeds if seed not in results):
        results[seed] = solve(seed)
        if args.keep:
            with args.keep.open("a") as file:
                print(json.dumps([seed, results[seed]]), file=file)
    report([results[seed] for seed in seeds])
