"""Held-out density of the default fit, on the eight cases and on harder ones.

GAUSSPOST_CHAINS=/path/to/chains python benchmarks/density.py
"""

import argparse
import time
import warnings

import cases
import numpy as np
from hard_cases import HARD

import gausspost as gp
from gausspost.samples.chain import replaced


def measure(case, chain=None, **options):
    """The score, the CPU seconds of the fit, and the posterior."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
        post = gp.fit(chain or case.train, progress=False, **options)
    seconds = time.process_time() - start
    log_prob = post.log_prob(case.test.samples)
    if not np.isfinite(log_prob).all():
        raise SystemExit(f"{np.sum(~np.isfinite(log_prob))} held-out points have no finite density")
    return case.score(log_prob), seconds, post


def row(*cells):
    print(
        "| " + " | ".join(f"{c:z.3f}" if isinstance(c, float) else c for c in cells) + " |",
        flush=True,
    )


def header(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def auto_cells(case, seed):
    """`auto` as it stands, `auto` without the chain's ln P, and what the former chose."""
    score, _, post = measure(case, seed=seed)
    blind, _, _ = measure(case, replaced(case.train, log_post=None), seed=seed)
    return score, blind, post._density.record.recipe.split(",")[0]


def standard_table(seed=0):
    print("Real chains: mean held-out ln q. Synthetic cases: nats lost against the truth.\n")
    header("case", "gaussian", "abc", "auto", "auto, no ln P", "auto chose")
    for name in cases.NAMES:
        case = cases.load(name)
        named = [measure(case, model=model, seed=seed)[0] for model in ("gaussian", "abc")]
        score, blind, recipe = auto_cells(case, seed)
        row(name, *named, score, blind, recipe)


def hard_table(seed=0):
    print("\nHard cases: nats lost against the truth.\n")
    header("case", "gaussian", "auto", "auto, no ln P", "auto chose")
    for draw, options in HARD.items():
        case = cases.synthetic(draw, **options)
        row(draw.__name__, measure(case, model="gaussian")[0], *auto_cells(case, seed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="seed of the fits")
    seed = parser.parse_args().seed
    standard_table(seed)
    hard_table(seed)
