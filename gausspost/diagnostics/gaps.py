"""Places of any shape, in the plane of two parameters, that draws reach and the chain does not."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from ..numerics.arrays import Array, Index, Mask

_MOST_GAPS = 6
_SUSPECT = 1.5  # samples expected in an empty cell
_CERTAIN = 16  # samples expected in a connected set of such cells


@dataclass(frozen=True, eq=False)
class Gap:
    """The barred cells of a grid over two whitened coordinates."""

    axes: Array
    barred: Mask

    def holds(self, z: Array) -> Mask:
        return self.barred.ravel()[_cells(self.axes @ z, len(self.barred))]


def find_gaps(axes: Array, seen: Array, draws: Array, worth: float) -> list[Gap]:
    """The widest gaps. Each draw stands for ``worth`` independent samples of the chain.

    ``axes`` has the direction of each parameter in the whitened coordinates of the points.
    """
    side = int(np.clip(np.sqrt(worth * draws.shape[1]) / 2.5, 8, 28))
    planes = list(pair_planes(axes))
    found: list[Gap] = []
    while planes and len(found) < _MOST_GAPS:
        sized = [(*_gap_in(plane, seen, draws, side, worth), plane) for plane in planes]
        sized = sorted((each for each in sized if each[0]), key=lambda each: -each[0])
        if not sized:
            break
        found.append(Gap(sized[0][2], sized[0][1]))
        draws, planes = draws[:, ~found[-1].holds(draws)], [each[2] for each in sized[1:]]
    return found


def pair_planes(axes: Array) -> Array:
    """Two orthonormal directions in the plane of each pair of parameters, shape (pairs, 2, d)."""
    pairs = np.array(list(combinations(range(len(axes)), 2)), dtype=int).reshape(-1, 2)
    first, second = axes[pairs.T]
    second = second - first * np.einsum("pd,pd->p", first, second)[:, None]
    return np.stack([first, second / np.linalg.norm(second, axis=1, keepdims=True)], axis=1)


# Finest where the samples are densest, but with some cells left for the tails.
_STEPS = np.linspace(-4, 4, 257)
_SHARES = ndtr(_STEPS / 1.7)


def _cells(plane: Array, side: int) -> Index:
    steps = ((plane + 4) * 32).clip(0, 256).astype(np.intp)
    row, column = (_SHARES * side).astype(np.intp)[steps]
    return row * side + column


def _gap_in(plane: Array, seen: Array, draws: Array, side: int, worth: float) -> tuple[float, Mask]:
    """Find connected cells that the draws reach and the chain does not.

    Returns how many samples are missing there, and those cells with their neighbours.
    """
    from scipy import ndimage

    filled, reached = (
        np.bincount(_cells(plane @ points, side), minlength=side**2).reshape(side, side)
        for points in (seen, draws)
    )
    missing = np.where(filled == 0, reached * worth, 0.0)
    around = np.ones((3, 3), dtype=bool)
    groups, _ = ndimage.label(missing > _SUSPECT, around)
    totals = np.bincount(groups.ravel(), missing.ravel())
    totals[0] = 0
    certain = (totals > _CERTAIN)[groups]
    if not certain.any():
        return 0.0, certain
    return float(missing[certain].sum()), ndimage.binary_dilation(certain, around) | (filled == 0)
