"""Whole stacks in 3-D, over every kind of map, for the tests of the quick paths."""

import numpy as np

import gausspost as gp
from gausspost.maps import (
    ArcsinhBoxCox,
    Bend,
    BoxCox,
    Elementwise,
    Fence,
    Linear,
    Scale,
    Spline,
    Unbox,
    Wrap,
)
from gausspost.mixture import Mixture
from gausspost.stack import Stack, walls_after

INF = np.inf
OPEN = [(-INF, INF)] * 3
WALLS = [(-2.0, 3.0), (-2.0, INF), (-INF, 3.0)]
PINS = [(0, 1), (0,), (1,)]
KNOTS = [-2.0, -1.0, 0.2, 1.0, 3.0]
SLOPES = [0.3, -0.2, 0.1, 0.5, -0.4, 0.2]


def each(*curves):
    return Elementwise(curves)


def bend(walls, strength=0.2):
    """Coordinate 2 comes first, then 0, then 1."""
    monomials = ((2, 2), (2, 2, 2), (0, 2), (0, 0, 0, 2))
    features = [[0, 3, 4, 5], [0, 1, 3, 4, 6, 7], [0]]
    coefficients, rng = np.zeros((6, 8)), np.random.default_rng(1)
    for row, used in enumerate(features * 2):
        coefficients[row, used] = rng.normal(size=len(used)) * (strength if row < 3 else 0.02)
    ranges = np.array([[-1.5, 2.0]] * 3)
    return Bend(
        (2, 0, 1), monomials, coefficients, np.nonzero(coefficients), ranges, np.array(walls), 3.0
    )


MATRIX = np.array([[1.0, 0.5, 0.0], [-0.3, 2.0, 0.1], [0.2, 0.0, -0.7]])
SCALES = each(Scale(1.0, 2.0), None, Scale(-0.5, 0.7))
ABC = each(*(ArcsinhBoxCox([0.5, -0.1, tail], -2, 3) for tail in (0.1, -0.3, 0.0)))
FENCES = [(-1.0, 2.0), (-1.5, INF), (-INF, 1.0)]

# name: bounds, maps, number of components
STACKS = {
    "gaussian": (OPEN, [], 1),
    "cut gaussian": (WALLS, [], 1),
    "mixture": (OPEN, [SCALES], 5),
    "cut mixture": ([WALLS[0], OPEN[0], WALLS[2]], [SCALES], 3),
    "box-cox": (OPEN, [each(*(BoxCox(p, -2, 3) for p in ([0, 0], [1, -0.3], [-1, 0.2])))], 1),
    "abc": (OPEN, [ABC], 1),
    "pinned abc": (WALLS, [each(*(ArcsinhBoxCox([1, -0.3, 0.1], -2, 3, p) for p in PINS))], 1),
    "spline": (OPEN, [each(Spline(SLOPES, KNOTS), None, Spline(SLOPES[:3], [-1, 2]))], 1),
    "pinned spline": (WALLS, [each(*(Spline(SLOPES, KNOTS, pins) for pins in PINS))], 2),
    "fence": (WALLS, [each(*map(Fence, FENCES, WALLS))], 1),
    "unbox": (WALLS, [each(*(Unbox(walls, 1.5) for walls in WALLS))], 1),
    "wrap": (WALLS, [each(Wrap(-1.0, -2.0, 3.0), None, None)], 1),
    "linear": (OPEN, [Linear(MATRIX)], 1),
    "bend": (OPEN, [bend(OPEN)], 1),
    "bend with walls": (WALLS, [bend(WALLS)], 2),
    "bend with other walls": (WALLS[::-1], [bend(WALLS[::-1])], 1),
    "deep": (OPEN, [SCALES, ABC, Linear(MATRIX), bend(OPEN), ABC, Linear(MATRIX.T), bend(OPEN)], 4),
}


def posterior(box, steps, components):
    rng, walls = np.random.default_rng(0), np.array(box)
    for step in steps:
        walls = walls_after(step, walls)
    roots = np.eye(3) + 0.2 * rng.normal(size=(components, 3, 3))
    base = Mixture.from_covariances(
        rng.uniform(1, 2, components),
        0.5 * rng.normal(size=(components, 3)),
        roots @ roots.transpose(0, 2, 1),
        walls,
    )
    bounds = {
        name: tuple(end if np.isfinite(end) else None for end in ends)
        for name, ends in zip("abc", box, strict=True)
    }
    is_periodic = any(type(c) is Wrap for step in steps for c in getattr(step, "curves", ()))
    return gp.Posterior(Stack(tuple(steps), base), bounds, tuple("abc"), ("a",) * is_periodic)


def grid(values):
    return np.stack(np.meshgrid(values, values, values), axis=-1).reshape(-1, 3)
