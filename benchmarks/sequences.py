"""Random sequences of operations, against the brute-force grid of the tests.

python benchmarks/sequences.py --count 300 --first 1000
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from oracle.sequences import STEPS, outcomes_of

WRONG = 5  # errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=4000, help="the first seed")
    parser.add_argument("--show", type=float, default=WRONG, help="list pulls beyond this")
    parser.add_argument("--flagged", action="store_true", help="list the flagged results too")
    options, results, flagged = parser.parse_args(), defaultdict(list), 0
    for seed in range(options.first, options.first + options.count):
        steps = np.random.default_rng([seed, 1]).choice(STEPS, 5).tolist()
        try:
            outcomes = outcomes_of(seed, steps)
        except Exception as error:
            print(f"{seed} {steps} failed: {error!r}", flush=True)
            continue
        flagged += not all(each.reliable for each in outcomes)
        for each in outcomes:
            results[each.what].append((each.pull, each.reliable))
            if not abs(each.pull) < options.show if each.reliable else options.flagged:
                print(f"{seed} {each.pull:+.1f} {each.reliable} {each.story}", flush=True)
    print(f"{'result':16} count  flagged  within 2  worst")
    results["all"] = [row for rows in results.values() for row in rows]
    for what, rows in results.items():
        pulls, reliable = np.abs(rows).T
        pulls = pulls[reliable > 0]
        row = f"{1 - reliable.mean():8.1%} {np.mean(pulls < 2):9.1%} {pulls.max():6.1f}"
        print(f"{what:16} {len(rows):5} {row}")
    print(f"{flagged} of {options.count} sequences have a flagged result")


if __name__ == "__main__":
    main()
