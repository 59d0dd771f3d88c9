"""A target that any worker can import: exp(3) times a unit normal about (2, 0)."""

import os

import numpy as np

import gausspost as gp

LOG_Z, CENTRE = 3.0, np.array([2.0, 0.0])


def log_post(x):
    return LOG_Z - np.log(2 * np.pi) - 0.5 * ((x - CENTRE) ** 2).sum(axis=-1)


def rows(centre=(0, 0), width=1.0, n=400, **options):
    x = np.random.default_rng(0).normal(centre, width, (n, 2))
    return gp.Chain(x, names=["a", "b"], **options)


def logged(x):
    """Writes down each point, and kills its process at the call that KILL_AT numbers."""
    with open("called.txt", "a+") as file:
        file.seek(0)
        if len(file.readlines()) + 1 == int(os.environ.get("KILL_AT", 0)):
            os._exit(9)
        file.write(f"{x.tolist()}\n")
    return log_post(x)
