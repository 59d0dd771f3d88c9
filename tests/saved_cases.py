"""Small posteriors that between them hold every kind of map."""

import warnings
from functools import cache

import numpy as np

import gausspost as gp

BOUNDS = {
    "above": (0, None),
    "below": (None, 1),
    "boxed": (0, 1),
    "fenced": (-40, 50),
    "angle": (0, 6.25),
}
RECIPES = {
    "gaussian": {"model": "gaussian"},
    "box-cox": {"model": "box-cox"},
    "two passes": {"model": "abc", "passes": 2},
    "walls": {"model": ["abc", "bend", "spline", ("mixture", 2)]},
}


def chain():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((5, 1500))
    boxed = rng.random(1500) ** 0.9
    above = np.abs(z[0]) * np.exp(boxed)
    fenced = above**2 / 4 + z[2] + 5 * (z[3] > 0.5)
    columns = [above, 1 - np.abs(z[1]) * np.exp(-boxed), boxed, fenced, 0.5 * z[4] % 6.25]
    return gp.Chain(np.transpose(columns), names=list(BOUNDS), bounds=BOUNDS, periodic=["angle"])


@cache
def fitted(name):
    with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
        return gp.fit(chain(), **RECIPES[name])


def points(posterior):
    """Draws, the same stretched past the fitted range and the bounds, and points on the bounds."""
    draws = posterior.sample(150, seed=1)
    box = np.array(list(posterior.bounds.values()), dtype=float)
    stretched = draws * [2, 1, 1, 1, 1]
    stretched[:, 3] = np.linspace(-41, 51, len(draws))
    on_bounds = draws[:4].copy()
    on_bounds[[0, 1, 2, 3], [0, 1, 2, 2]] = box[0, 0], box[1, 1], box[2, 0], box[2, 1]
    return np.concatenate([draws, stretched, on_bounds])
