"""One of each map, for the tests that every map must pass. A new family is one more row."""

import numpy as np
from built import curve, posterior_of

from gausspost import Family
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
from gausspost.parameters.names import as_bounds

OPEN = (-np.inf, np.inf)


class SinhArcsinh(Family):
    name = "table-sinh-arcsinh"
    identity = (0.0, 0.0)

    def transform(self, x):
        skew, tail = self.params[0], np.exp(self.params[1])
        inner = tail * np.arcsinh(x) - skew
        return np.sinh(inner), np.log(tail * np.cosh(inner) / np.hypot(1, x))


def on_first(first, truncation=OPEN):
    return Elementwise((first, None)), np.array([truncation, OPEN], dtype=float)


def ar_map(truncation):
    """The first coordinate, shifted and scaled by the second."""
    truncation = np.array(truncation, dtype=float)
    # Features: 1, x0, x1, then the monomials x1, x1² and x1³.
    coefficients = np.array(
        [
            [0.1, 0, 0.4, 0, 0.3, -0.05],
            [-0.2, 0, 0, 0, 0, 0],
            [-0.1, 0, 0, 0.15, -0.04, 0],
            [0.1, 0, 0, 0, 0, 0],
        ]
    )
    monomials, ranges = ((1,), (1, 1), (1, 1, 1)), np.array([[-2.0, 2], [-1.5, 1.8]])
    return Autoregressive(
        (1, 0), monomials, coefficients, np.nonzero(coefficients), ranges, truncation, 2.5
    ), truncation


KNOTS, SLOPES = (-2.0, -0.7, 0.2, 0.9, 2.5), (0.3, -0.2, 0.1, 0.5, -0.3, 0.2)

MAPS = {
    "scale": on_first(Scale(0.3, 1.4)),
    "scale between walls": on_first(Scale(0.3, 1.4), (-1, 2)),
    "wrap": on_first(Wrap(0.0, -2, 2), (-2, 2)),
    "fence": on_first(BoundStretch((-1.5, 2.0), (-2.5, 3.0)), (-2.5, 3)),
    "fence opposite a wall": on_first(BoundStretch((-np.inf, 2.0), (-np.inf, 3.0)), (-1, 3)),
    "unbox": on_first(Unbox((-1.0, 2.0)), (-1, 2)),
    "unbox from below": on_first(Unbox((-1.0, np.inf), 1.3), (-1, np.inf)),
    "unbox from above": on_first(Unbox((-np.inf, 1.0), 0.8), (-np.inf, 1)),
    "log from below": on_first(LogDistance((-1.0, np.inf)), (-1, np.inf)),
    "log from above": on_first(LogDistance((-np.inf, 1.0)), (-np.inf, 1)),
    "tail": on_first(HeavyTail((-2.0, 2.5), 2.0)),
    "tail opposite a wall": on_first(HeavyTail((-np.inf, 2.5), 2.0), (-1, np.inf)),
    "light tail": on_first(LightTail((-2.0, 2.5), 2.0)),
    "soft wall": on_first(SoftWall((-2.0, 2.5), 0.8)),
    "soft wall opposite a wall": on_first(SoftWall((-np.inf, 2.5), 0.8), (-1, np.inf)),
    "box-cox": on_first(curve(BoxCox((1.2, -0.2), -2, 2.5))),
    "box-cox, mirrored": on_first(curve(BoxCox((-0.9, 0.3), -2, 2.5))),
    "box-cox, identity": on_first(curve(BoxCox((0, 0), -2, 2.5))),
    "box-cox, logarithm": on_first(curve(BoxCox((np.log(3), -0.25), -2, 2))),
    "abc, sinh": on_first(curve(ArcsinhBoxCox((0.7, -0.1, 0.3), -2, 2.5))),
    "abc, arcsinh": on_first(curve(ArcsinhBoxCox((-0.5, 0.2, -0.4), -2, 2.5))),
    "abc, t = 0": on_first(curve(ArcsinhBoxCox((0.7, -0.1, 0), -2, 2.5))),
    "abc on a wall": on_first(curve(ArcsinhBoxCox((0.7, -0.1, 0.3), -1, 2.5), [0]), (-1, np.inf)),
    "abc between walls": on_first(curve(ArcsinhBoxCox((0.7, 0.1, -0.3), -1, 2), [0, 1]), (-1, 2)),
    "spline": on_first(curve(Spline(SLOPES, KNOTS))),
    "spline on a wall": on_first(curve(Spline(SLOPES, KNOTS), [1]), (-np.inf, 2.5)),
    "user's family": on_first(curve(SinhArcsinh((0.3, -0.2), -2, 2.5))),
    "linear": (Linear(np.array([[0.9, -0.6], [0.4, 1.1]])), np.array([OPEN, OPEN])),
    "bend": ar_map([OPEN, OPEN]),
    "bend on a wall": ar_map([(-0.5, np.inf), OPEN]),
    "bend between walls": ar_map([(-1, 2), (-np.inf, 1.5)]),
}


def posterior_over(name, components):
    """A two-parameter posterior with that map, over a Gaussian or a mixture."""
    step, box = MAPS[name]
    truncation = step.image(box)
    correlation = 0.0 if np.isfinite(truncation).any(axis=1).all() else 0.3
    covariances = np.array([[[0.7, correlation], [correlation, 0.8]], [[0.3, 0], [0, 0.5]]])
    means, weights = np.array([[0.1, -0.2], [0.9, 0.7]]), np.array([0.7, 0.3])
    base = Mixture.from_covariances(
        weights[:components], means[:components], covariances[:components], truncation
    )
    return posterior_of(Flow((step,), base), as_bounds(box, ["a", "b"]), ("a", "b"))


def points_inside(box, n=60, seed=0):
    """Points as columns, both inside and beyond the ranges that the maps were given."""
    lower, upper = np.maximum(box[:, 0] + 0.02, -3.5), np.minimum(box[:, 1] - 0.02, 3.5)
    return np.random.default_rng(seed).uniform(lower, upper, (n, 2)).T.copy()
