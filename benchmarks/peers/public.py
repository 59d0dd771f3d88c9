"""Time one job by the public interface alone, under any release: ``python public.py JOB ARG...``.

It prints its figures on one line. All times are CPU seconds.
"""

import sys
import warnings
from pathlib import Path
from statistics import median

import numpy as np

import gausspost as gp

sys.path.insert(0, str(Path(__file__).parents[1]))
from timing import cpu_time


def chain(root, saved):
    """The time to fit a whole chain, once it is read."""
    rows = gp.read(root, burn=0)
    post, seconds = cpu_time(lambda: gp.fit(rows, progress=False))
    post.save(saved)
    return [seconds]


def arrays(path):
    """The time to fit, and the nats lost at other draws."""
    with np.load(path) as given:
        rows = gp.Chain(given["train"], log_post=given["log_post"])
        post, seconds = cpu_time(lambda: gp.fit(rows, progress=False))
        return [seconds, np.mean(given["truth"] - post.log_prob(given["test"]))]


def product(*saved):
    """The median time to combine saved fits and draw 20,000 points."""

    def draw(seed):
        return cpu_time(lambda: gp.combine(*map(gp.load, saved)).sample(20_000, seed))[1]

    return [median(map(draw, range(5)))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    gp.fit(np.exp(np.random.default_rng(0).normal(size=(500, 2))))  # a first fit pays for imports
    print(*{job.__name__: job for job in (chain, arrays, product)}[sys.argv[1]](*sys.argv[2:]))
