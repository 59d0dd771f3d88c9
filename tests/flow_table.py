"""Whole flows in 3-D, over every kind of map, for the tests of the quick paths."""

import numpy as np
from built import curve, posterior_of

from gausspost.density.flow import Flow
from gausspost.density.maps import (
    ArcsinhBoxCox,
    Autoregressive,
    BoundStretch,
    BoxCox,
    Elementwise,
    HeavyTail,
    LightTail,
    Linear,
    LogDistance,
    Scale,
    SoftWall,
    Spline,
    Unbox,
    Wrap,
)
from gausspost.density.mixture import Mixture

INF = np.inf
OPEN = [(-INF, INF)] * 3
BOXED = [(-2.0, 3.0), (-2.0, INF), (-INF, 3.0)]
PINS = [(0, 1), (0,), (1,)]
KNOTS = [-2.0, -1.0, 0.2, 1.0, 3.0]
SLOPES = [0.3, -0.2, 0.1, 0.5, -0.4, 0.2]


def each(*curves):
    return Elementwise(curves)


def ar_map(truncation, strength=0.2):
    """Coordinate 2 comes first, then 0, then 1."""
    monomials = ((2, 2), (2, 2, 2), (0, 2), (0, 0, 0, 2))
    features = [[0, 3, 4, 5], [0, 1, 3, 4, 6, 7], [0]]
    coefficients, rng = np.zeros((6, 8)), np.random.default_rng(1)
    for row, used in enumerate(features * 2):
        coefficients[row, used] = rng.normal(size=len(used)) * (strength if row < 3 else 0.02)
    ranges = np.array([[-1.5, 2.0]] * 3)
    return Autoregressive(
        (2, 0, 1),
        monomials,
        coefficients,
        np.nonzero(coefficients),
        ranges,
        np.array(truncation),
        3.0,
    )


MATRIX = np.array([[1.0, 0.5, 0.0], [-0.3, 2.0, 0.1], [0.2, 0.0, -0.7]])
SCALES = each(Scale(1.0, 2.0), None, Scale(-0.5, 0.7))
ABC = each(*(curve(ArcsinhBoxCox([0.5, -0.1, tail], -2, 3)) for tail in (0.1, -0.3, 0.0)))
STRETCHES = [(-1.0, 2.0), (-1.5, INF), (-INF, 1.0)]

# name: bounds, maps, number of components
HALF = [(-1.0, np.inf), (-np.inf, 2.0), (-np.inf, np.inf)]
FLOWS = {
    "gaussian": (OPEN, [], 1),
    "cut gaussian": (BOXED, [], 1),
    "mixture": (OPEN, [SCALES], 5),
    "cut mixture": ([BOXED[0], OPEN[0], BOXED[2]], [SCALES], 3),
    "box-cox": (
        OPEN,
        [each(*(curve(BoxCox(p, -2, 3)) for p in ([0, 0], [1, -0.3], [-1, 0.2])))],
        1,
    ),
    "abc": (OPEN, [ABC], 1),
    "pinned abc": (
        BOXED,
        [each(*(curve(ArcsinhBoxCox([1, -0.3, 0.1], -2, 3), p) for p in PINS))],
        1,
    ),
    "spline": (
        OPEN,
        [each(curve(Spline(SLOPES, KNOTS)), None, curve(Spline(SLOPES[:3], [-1, 2])))],
        1,
    ),
    "pinned spline": (BOXED, [each(*(curve(Spline(SLOPES, KNOTS), pins) for pins in PINS))], 2),
    "fence": (BOXED, [each(*map(BoundStretch, STRETCHES, BOXED))], 1),
    "log": (HALF, [each(LogDistance((-1.0, np.inf)), LogDistance((-np.inf, 2.0)), None)], 1),
    "tail": (HALF, [each(HeavyTail((-np.inf, 0.5), 0.7), None, HeavyTail((-1.0, 0.3), 1.2))], 2),
    "light tail": (OPEN, [each(LightTail((-INF, 0.5), 1.7), None, LightTail((-1.0, 0.3), 2.2))], 2),
    "soft wall": (OPEN, [each(SoftWall((-INF, 0.5), 0.7), None, SoftWall((-1.0, 0.3), 1.2))], 2),
    "unbox": (BOXED, [each(*(Unbox(truncation, 1.5) for truncation in BOXED))], 1),
    "wrap": (BOXED, [each(Wrap(-1.0, -2.0, 3.0), None, None)], 1),
    "linear": (OPEN, [Linear(MATRIX)], 1),
    "bend": (OPEN, [ar_map(OPEN)], 1),
    "bend with walls": (BOXED, [ar_map(BOXED)], 2),
    "bend with other walls": (BOXED[::-1], [ar_map(BOXED[::-1])], 1),
    "deep": (
        OPEN,
        [SCALES, ABC, Linear(MATRIX), ar_map(OPEN), ABC, Linear(MATRIX.T), ar_map(OPEN)],
        4,
    ),
}


def posterior(box, steps, components):
    rng, truncation = np.random.default_rng(0), np.array(box)
    for step in steps:
        truncation = step.image(truncation)
    roots = np.eye(3) + 0.2 * rng.normal(size=(components, 3, 3))
    base = Mixture.from_covariances(
        rng.uniform(1, 2, components),
        0.5 * rng.normal(size=(components, 3)),
        roots @ roots.transpose(0, 2, 1),
        truncation,
    )
    bounds = {
        name: tuple(end if np.isfinite(end) else None for end in ends)
        for name, ends in zip("abc", box, strict=True)
    }
    is_periodic = any(type(c) is Wrap for step in steps for c in getattr(step, "curves", ()))
    return posterior_of(Flow(tuple(steps), base), bounds, tuple("abc"), ("a",) * is_periodic)


def grid(values):
    return np.stack(np.meshgrid(values, values, values), axis=-1).reshape(-1, 3)
