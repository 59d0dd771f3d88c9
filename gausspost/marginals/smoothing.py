"""A density from many draws, by binned kernel smoothing with its bias taken out.

A guess is multiplied by the ratio of the blurred draws to the blurred guess, with ever narrower
kernels. Blurring both alike cancels the widening of peaks and the loss of mass at bounds. A narrow
kernel acts only where the two differ by more than noise, so a sharp edge in one place does not
roughen the contours elsewhere.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ..numerics.arrays import Array
from .axis import Axis
from .ridge import Ridge

_ROUNDS = {
    1: 12,
    2: 4,
}  # for each kernel, by dimension; the slope at an active bound settles slowly
_WIDEST, _NARROWER = 0.08, 0.6  # kernel widths, as fractions of the grid
_NOISE = 9.0  # the mean squared significance at which half of a correction is made


def smooth_line(axis: Axis, x: Array) -> Callable[[Array], Array]:
    """ln density of one parameter's draws."""
    cells = int(np.clip(256 * axis.crowding, 256, 1024))
    table = _log_density([axis.position(x)], np.ones(cells))
    return lambda at: _at_centres(table, [axis.position(at)]) + axis.log_slope(at)


def smooth_plane(ridge: Ridge, a: Array, b: Array) -> Callable[[Array, Array], Array]:
    """ln density of two parameters' draws. The ends of their axes may be bounds."""
    along, across, _ = ridge.straighten(a, b)
    side = Axis.of(across[:32_768], np.array([-np.inf, np.inf]))
    rows, columns = (int(np.clip(96 * axis.crowding, 96, 320)) for axis in (ridge.first, side))

    # The share of each cell that lies between the ends of b, from four strips of it.
    strips = ridge.first.place((np.arange(4 * rows) + 0.5) / (4 * rows))[:, None]
    floor, ceiling = (
        side.position(ridge.straighten(strips, np.array(end))[1]) * columns - np.arange(columns)
        for end in ridge.second.ends
    )
    room = (ceiling.clip(0, 1) - floor.clip(0, 1)).reshape(rows, 4, columns).mean(axis=1)
    inside = (ridge.second.ends[0] <= b) & (b <= ridge.second.ends[1])
    table = _log_density([along, np.where(inside, side.position(across), -1.0)], room)

    def log_density(a: Array, b: Array) -> Array:
        along, across, spread = ridge.straighten(a, b)
        slopes = ridge.first.log_slope(a) - np.log(spread) + ridge.second.log_slope(b)
        return _at_centres(table, [along, side.position(across)]) + slopes + side.log_slope(across)

    return log_density


def interpolate(table: Array, places: Sequence[Array]) -> Array:
    """Multilinear interpolation at fractional indices, continued beyond the table's edges."""
    below = [p.clip(0, n - 2).astype(np.intp) for p, n in zip(places, table.shape, strict=True)]
    first = below[0] if table.ndim == 1 else below[0] * table.shape[1] + below[1]
    steps = product(*((0, stride) for stride in (table.shape[-1], 1)[-table.ndim :]))
    corners = [table.ravel()[sum(step) :][first] for step in steps]
    for place, index in zip(places[::-1], below[::-1], strict=True):
        part = place - index
        pairs = zip(corners[::2], corners[1::2], strict=True)
        corners = [near + part * (far - near) for near, far in pairs]
    return corners[0]


def _at_centres(table: Array, points: Sequence[Array]) -> Array:
    """ln density from its values at the centres of cells, falling away beyond the grid."""
    within = [t.clip(0, 1) for t in points]
    beyond = sum(np.abs(t - near) for t, near in zip(points, within, strict=True))
    places = [t * n - 0.5 for t, n in zip(within, table.shape, strict=True)]
    return interpolate(table, places) - 50 * beyond


def _log_density(points: Sequence[Array], room: Array) -> Array:
    """ln density at the centres of cells, of which only the share ``room`` can hold draws."""
    cells, kept = np.zeros(len(points[0]), dtype=np.intp), np.ones(len(points[0]), dtype=bool)
    for t, n in zip(points, room.shape, strict=True):
        kept &= (t >= 0) & (t <= 1)
        cells = cells * n + (t * n).clip(0, n - 1).astype(np.intp)
    counts = np.bincount(cells, kept, room.size).astype(float).reshape(room.shape)
    expected = _expected(counts, room)
    return np.log(expected * (kept.mean() * room.size / (expected * room).sum()))


def _expected(counts: Array, room: Array) -> Array:
    """The counts without their noise, as they would be if every cell were whole."""
    if counts.ndim == 1:
        offsets = np.arange(len(counts)) - counts @ np.arange(len(counts)) / counts.sum()
        squares = offsets**2 / (1.2 * counts @ offsets**2 / counts.sum() + 1)
        guess = np.exp(-0.5 * squares.clip(max=60))
    else:
        # The marginals are known far better than the plane, so their product is the first guess.
        along = _expected(counts.sum(axis=1), np.ones(len(counts)))
        guess = np.outer(along, _expected(counts.sum(axis=0), along @ room / along.sum()))
    guess, width = guess * (counts.sum() / (guess * room).sum()), _WIDEST
    while width * max(room.shape) > 0.7:
        guess = _corrected(guess, counts, room, width)
        width *= _NARROWER
    return guess


def _corrected(guess: Array, counts: Array, room: Array, width: float) -> Array:
    """The expected counts, corrected at the scale of one kernel."""
    kernels = [_kernel(n, max(width * n, 0.5)) for n in counts.shape]
    variance_per_count = np.prod([(kernel[len(kernel) // 2] ** 2).sum() for kernel in kernels])

    def blur(table: Array) -> Array:
        table = kernels[0] @ table
        return (table @ kernels[1] if len(kernels) > 1 else table) + 1e-30

    found, expected = blur(counts), blur(guess * room)
    trust: Array | float = 1.0
    if width < _NARROWER * _WIDEST:
        significance = 4 * (np.sqrt(found) - np.sqrt(expected)) ** 2 / variance_per_count
        strength = (blur(significance * room) / blur(room) / _NOISE) ** 6
        trust = blur(strength / (1 + strength) * room) / blur(room)
        if trust.max() < 0.02:
            return guess
    for _ in range(_ROUNDS[counts.ndim]):
        guess = np.clip(guess * (found / expected) ** trust, 1e-30, 1e15)
        expected = blur(guess * room)
    return guess


def _kernel(n: int, width: float) -> Array:
    profile = np.exp(-0.5 * np.minimum((np.arange(1 - n, n) / width) ** 2, 200))
    return np.lib.stride_tricks.sliding_window_view(profile / profile.sum(), n)[::-1].copy()
