"""One coordinate's map and its ln slope, as piecewise polynomials."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..parameters import Array

_SLOTS = 2**14
_TERMS = 8  # the kernel is written for this many
_TOLERANCE = 2e-13
_WIDEST = _SLOTS // 32
_MOST_CELLS = 512  # of one width; more means noise, which halving cannot cure

# Chebyshev's points, rounded to short binary fractions so that no x we ask for is itself rounded.
_ROUNDED = np.round(64 * np.cos(np.linspace(0, np.pi, 2 * _TERMS + 1))) / 64
_NODES = _ROUNDED[1::2]
# Interpolation errs most between the nodes. The ends overreach, as rounding in a look-up can.
_CHECKS = np.r_[1 + 2**-10, _ROUNDED[2:-1:2], -1 - 2**-10]
_SOLVE = np.linalg.inv(np.vander(_NODES, _TERMS, increasing=True)).T
_AT_CHECKS = np.vander(_CHECKS, _TERMS, increasing=True).T


class Table(NamedTuple):
    """x is at the place (x - origin) · rate, whose whole part is its slot.

    A cell spans one slot or many. Cell 0 stands for all that is not covered.
    """

    origin: float
    rate: float
    cell_of_slot: np.ndarray
    """One entry more than there are slots, for the places beyond them."""
    middles: Array
    powers: Array
    """Coefficients of y and ln slope in the distance from the middle, shape (cells, terms, 2)."""


def table_of(exact: Callable[[Array], Array], lower: float, upper: float, spread: float) -> Table:
    """Cover lower to upper, halving each cell until it matches ``exact`` or spans a single slot.

    ``exact`` gives y and ln slope, shape (2, n), with NaN out of bounds. ``spread`` is that of y.
    """
    step = 2.0 ** math.ceil(math.log2((upper - lower) / (_SLOTS - 1)))
    origin = step * math.floor(lower / step)
    cell_of_slot = np.zeros(_SLOTS + 1, dtype=np.uint16)
    middles, powers = [np.zeros(1)], [np.zeros((1, _TERMS, 2))]
    powers[0][0, 0, 1] = np.nan
    width = _WIDEST
    starts = np.arange(0, min((upper - origin) / step, _SLOTS), width).astype(int)
    while width and 0 < len(starts) <= _MOST_CELLS:
        places = starts[:, None] + width / 2 * (1 + np.r_[_NODES, _CHECKS])
        values = exact(origin + step * places.ravel()).reshape(2, *places.shape)
        coefficients, fits = _interpolated(values, np.array([spread, 1.0]))
        numbers = sum(map(len, middles)) + np.arange(fits.sum())
        cell_of_slot[starts[fits, None] + np.arange(width)] = numbers[:, None]
        middles.append(starts[fits] + width / 2)
        powers.append(np.moveaxis(coefficients[:, fits] * (2 / width) ** np.arange(_TERMS), 0, 2))
        failed = starts[~fits & np.isfinite(values[1]).any(axis=1)]
        width //= 2
        starts = np.r_[failed, failed + width]
    return Table(origin, 1 / step, cell_of_slot, np.concatenate(middles), np.concatenate(powers))


def _interpolated(values: Array, units: Array) -> tuple[Array, np.ndarray]:
    """Each cell's polynomials through its nodes, and whether both hold at all its checks."""
    first = values[..., :1]
    coefficients = (values[..., :_TERMS] - first) @ _SOLVE
    coefficients[..., :1] += first
    errors = np.abs(coefficients @ _AT_CHECKS - values[..., _TERMS:])
    limits = _TOLERANCE * (units[:, None, None] + 0.1 * np.abs(values[..., _TERMS:]))
    return coefficients, (errors < limits).all(axis=(0, 2))
