"""Exact densities of a and b, with the supports that trouble a gradient sampler."""

from dataclasses import replace

import numpy as np
from joint.exact import gaussian, mixture

from gausspost.density.support import Support
from gausspost.parameters.cut import as_cuts
from gausspost.storage.given import density_of

UNIT = gaussian("ab", [0, 0], np.eye(2))
ANGLE = gaussian("ab", [np.pi, 0], np.diag([1e4, 1]), bounds={"a": (0, 2 * np.pi)})
MODES = mixture("ab", [0.7, 0.3], [[0.5, 0], [1, 9]], [np.eye(2)] * 2, {"a": (0, None)})
SUPPORTS = {
    "half plane": (UNIT, "a + b < 1"),
    "band": (UNIT, "-0.5 < 1e-9 * a * 1e9 - b < 1"),
    "corner": (UNIT, ["1e-9 * a < 3e-10", "b > a - 0.5"]),
    "curved": (UNIT, "sqrt(a + 3) < 1.8 + 0.1 * b**2"),
    "disc": (UNIT, "a**2 + b**2 < 2"),
    "ring": (UNIT, "1 < a**2 + b**2 < 4"),
    "angle": (ANGLE, None, ["a"]),
    "angle and cut": (ANGLE, "b < 0.5 + 0.3 * cos(mod(a, 2 * pi))", ["a"]),
    "modes with a wall": (MODES, None),
    "modes and cut": (MODES, "a + 0.1 * b < 2"),
}


def density(post, cuts, periodic=()):
    whole = replace(density_of(post), periodic=tuple(periodic))
    share = whole.derived.inside(as_cuts(cuts), whole.sample(200_000, 0), whole.names).mean()
    return replace(whole, support=Support(as_cuts(cuts), np.log(share)))
