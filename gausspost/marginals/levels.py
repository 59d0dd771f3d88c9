"""Which contour of a grid passes through a point, as a plotter draws them."""

import numpy as np

from ..numerics.arrays import Array

_HALVINGS = 10


def drawn_heights(table: Array, places: Array) -> Array:
    """The highest level whose contour encloses each point, given as (2, n) fractional indices.

    Marching squares crosses a cell by straight chords. Where a ridge is as thin as a cell, those
    enclose quite another mass than the level sets of a bilinear interpolant do.
    """
    i, j = below = places.clip(0, np.array(table.shape)[:, None] - 2).astype(np.intp)
    u, v = places - below
    # Corners go round the cell, so the neighbours of each are the rows before and after it.
    z = np.array([table[i, j], table[i + 1, j], table[i + 1, j + 1], table[i, j + 1]])
    before, after = np.roll(z, 1, axis=0), np.roll(z, -1, axis=0)
    onward = np.array([u, v, 1 - u, 1 - v])
    # Chords that cut off one corner are level lines of the plane through it and its neighbours.
    planes = z + onward * (after - z) + np.roll(onward, -1, axis=0) * (before - z)
    pits, peaks = z <= np.minimum(before, after), z >= np.maximum(before, after)
    low = np.where(pits, planes, np.inf).min(axis=0)
    high = np.where(peaks, planes, -np.inf).max(axis=0)
    _, second, third, _ = np.sort(z, axis=0)
    is_saddle = pits.sum(axis=0) > 1
    second[is_saddle] = third[is_saddle] = z.mean(axis=0).clip(second, third)[is_saddle]
    heights = np.where(low <= second, low, np.maximum(high, third))
    between = (low > second) & (high < third) & (second < third)
    heights[between] = _across(*(each[..., between] for each in (z, u, v, second, third)))
    return heights


def _across(z: Array, u: Array, v: Array, low: Array, high: Array) -> Array:
    """The level of the chord through (u, v) that joins two opposite sides of the cell."""
    along_u = (z[0] <= low) != (z[1] <= low)
    start, end = z[0], np.where(along_u, z[1], z[3])
    far_start, far_end = np.where(along_u, z[3], z[1]), z[2]
    along, aside = np.where(along_u, u, v), np.where(along_u, v, u)
    for _ in range(_HALVINGS):
        level = (low + high) / 2
        near, far = (level - start) / (end - start), (level - far_start) / (far_end - far_start)
        inside = (along > near + aside * (far - near)) == (end > start)
        low, high = np.where(inside, level, low), np.where(inside, high, level)
    return (low + high) / 2
