"""How cost grows with rows, dimensions, points and workers.

    python benchmarks/growth.py [--parts rows dimensions memory workers]

The target is synthetic, so that every size is to be had and the truth is known: half of its
coordinates form bananas, and the rest are correlated log-normals.
"""

import argparse
import os
import time
import tracemalloc
import warnings
from functools import partial

import cases
import density
import numpy as np
from density import row
from scipy import stats
from subjects import OUTSIDE, case
from tables import short, table
from threadpoolctl import threadpool_limits
from timing import best_times, cpu_time

import gausspost as gp


def draw(d, rng, n):
    pairs = max(1, d // 4)
    z = rng.standard_normal((n, d))
    log_density = stats.norm.logpdf(z).sum(axis=1) - pairs * np.log(0.5)
    z[:, pairs : 2 * pairs] = z[:, :pairs] ** 2 + 0.5 * z[:, pairs : 2 * pairs]
    previous = 0.0
    for i in range(2 * pairs, d):
        previous = 0.6 * previous + 0.3 * z[:, i]
        z[:, i] = np.exp(previous)
        log_density -= previous + np.log(0.3)
    return z, log_density


def sized(d, n=10_000):
    return cases.synthetic(partial(draw, d), n=n)


def rows():
    caption = "Rows, in 6-D: CPU seconds from bare arrays to the `auto` fit."
    table(caption, "rows", "seconds", "µs a row", "nats lost")
    six, costs = sized(6), []
    for n in (10**4, 10**5, 10**6, 10**7):
        x, log_density = draw(6, np.random.default_rng(2), n)
        chain, reading = cpu_time(partial(gp.Chain, x, log_post=log_density))
        score, fitting, _ = density.measure(six, chain)
        costs.append((reading + fitting) / n)
        row(short(n), short(reading + fitting), short(1e6 * costs[-1]), score)
    print(f"\nAt most linear in rows: {'yes' if max(costs[1:]) <= costs[0] else 'NO'}.")


def dimensions():
    caption = "Dimensions, with 10,000 rows: the `auto` fit in CPU seconds, and its use in µs."
    table(caption, "d", "fit", "nats lost", "one point", "batch, a point", "a draw")
    for d in (2, 10, 30, 100):
        score, seconds, post = density.measure(wide := sized(d))
        x = wide.test.samples
        calls = (
            partial(post.log_prob, x[0]),
            partial(post.log_prob, x),
            partial(post.sample, len(x)),
        )
        times = 1e6 * np.divide(best_times(*calls, repeats=3), [1, len(x), len(x)])
        row(str(d), short(seconds), score, *map(short, times))


def scratch(function, argument):
    """The most memory held during the call besides its result, in MB."""
    tracemalloc.start()
    result = function(argument)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.nbytes) / 1e6


def memory():
    table("Scratch memory in 6-D, in MB beyond input and result.", "points", "log_prob", "sample")
    post, found = density.measure(sized(6))[2], []
    post.log_prob(post.sample(10**5, seed=0))  # with numba, a first call makes tables that are kept
    for n in (10**5, 10**6, 10**7):
        found.append((scratch(post.log_prob, post.sample(n, seed=0)), scratch(post.sample, n)))
        row(short(n), *map(short, found[-1]))
    is_bounded = np.all(np.array(found[-1]) <= 1.5 * np.array(found[0]))
    print(f"\nBounded: {'yes' if is_bounded else 'NO'}.")


def on_the_clock(chain, workers):
    start = time.perf_counter()
    post = gp.fit(chain, workers=workers, progress=False)
    return time.perf_counter() - start, post.log_prob(chain.samples[:1000]).tobytes()


def workers():
    caption = "Workers: seconds on the clock, the median of three fits in turn, on two free cores."
    table(caption, "case", "alone", "workers=2", "speed-up", "same result")
    chains = {f"{d}-D": sized(d).train for d in (30, 100)} | {n: case(n).train for n in OUTSIDE}
    if os.environ.get("GAUSSPOST_CHAINS"):
        chains |= {"shear": case("shear").train, "whole DES": cases.read_real("des6")}
    for name, chain in chains.items():
        times, results = zip(*(on_the_clock(chain, each) for each in [1, 2] * 3), strict=True)
        one, two = np.median(times[::2]), np.median(times[1::2])
        row(name, *map(short, (one, two, one / two)), "yes" if len(set(results)) == 1 else "NO")


PARTS = {part.__name__: part for part in (rows, dimensions, memory, workers)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parts = parser.parse_args().parts
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    density.measure(sized(2, 500))  # a first fit pays for imports
    with threadpool_limits(1):
        for part in parts:
            PARTS[part]()
