"""Gaussian coordinates for a density with cuts.

In the flow's own, it is the standard normal with parts missing. Take the direction in which most
is missing. Along each line in that direction, the mass inside the cuts is spread over the whole
line. What is left is the density of the lines, which is smooth and nearly normal, and is fitted.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ..density.flow_density import FlowDensity, Points
from ..density.points import as_points
from ..errors import GaussPostError
from ..fitting.quick_fit import quick_fit
from ..numerics.arrays import Array, Mask
from ..parameters.names import as_bounds

_DRAWS = 2**16
_NODES = ndtr(np.r_[-7, -4, np.linspace(-3, 3, 13), 4, 7])
_PARTS, _ROUNDS = 6, 6  # of each search for an edge
_PIECE = 4096


class CutFrame:
    def __init__(self, post: FlowDensity) -> None:
        self.post, d = post, len(post.names)
        z = ndtri(qmc.Sobol(d, rng=np.random.default_rng(0)).random(_DRAWS) + 2.0**-31)
        inside = post.inside(post.from_gaussian(z))
        self.anchor = z[inside][np.argmin(((z[inside] - z[inside].mean(axis=0)) ** 2).sum(axis=1))]
        lost = z[~inside].T @ z[~inside] - np.sum(~inside) * np.eye(d)
        shift = z[~inside].sum(axis=0)
        squares = lost @ lost / 2 + np.outer(shift, shift)
        self.axes = np.linalg.eigh(squares)[1]  # the last is that of the lines
        self.lines = None
        if d > 1 and inside.mean() < 0.999:
            across = z[inside] @ self.axes[:, :-1]
            self.lines = quick_fit(across, as_bounds(None, post.names[:-1]))

    def from_gaussian(self, z: ArrayLike) -> Array:
        points = as_points(z, self.post.names)
        if not np.isfinite(points).all():
            raise GaussPostError("Gaussian coordinates must be finite numbers")
        rows = points.reshape(-1, points.shape[-1])
        pieces = np.array_split(rows, 1 + len(rows) // _PIECE)
        return np.concatenate([self._from(piece) for piece in pieces]).reshape(points.shape)

    def to_gaussian(self, x: Points) -> Array:
        points = as_points(x, self.post.names)
        z = self.post.to_gaussian(points).reshape(-1, points.shape[-1]) @ self.axes
        for piece in np.array_split(z, 1 + len(z) // _PIECE):
            starts, lengths = self._stretches(piece[:, :-1])
            below = (ndtr(piece[:, -1:]) - starts).clip(0, lengths).sum(axis=1)
            share = below / np.maximum(lengths.sum(axis=1), 1e-300)
            piece[:, -1] = ndtri(share.clip(1e-16, 1 - 1e-16))
        if self.lines is not None:
            z[:, :-1] = self.lines.to_gaussian(z[:, :-1])
        return z.reshape(points.shape)

    def _from(self, z: Array) -> Array:
        across = z[:, :-1] if self.lines is None else self.lines.from_gaussian(z[:, :-1])
        starts, lengths = self._stretches(across)
        passed, rows = np.cumsum(lengths, axis=1), np.arange(len(z))
        wanted = ndtr(z[:, -1]).clip(1e-16, 1) * passed[:, -1]
        cell = np.argmax(passed >= wanted[:, None], axis=1)
        share = (starts + lengths - passed)[rows, cell] + wanted
        share = np.where(passed[:, -1] > 0, share, ndtr(z[:, -1])).clip(_NODES[0], _NODES[-1])
        own = self._on_lines(across, share)
        x = self.post.from_gaussian(own)
        # A rare line misses the support, or crosses a sliver of a cut between two nodes.
        if (out := ~self.post.inside(x)).any():
            good, bad = np.tile(self.anchor, (out.sum(), 1)), own[out]
            for _ in range(20):
                middle = (good + bad) / 2
                holds = self._holds(middle)[:, None]
                good, bad = np.where(holds, middle, good), np.where(holds, bad, middle)
            x[out] = self.post.from_gaussian(good)
        return x

    def _on_lines(self, across: Array, shares: Array) -> Array:
        return across @ self.axes[:, :-1].T + ndtri(shares)[..., None] * self.axes[:, -1]

    def _holds(self, z: Array) -> Mask:
        return self.post.inside(self.post.from_gaussian(z))

    def _stretches(self, across: Array) -> tuple[Array, Array]:
        """For each line and cell, where the part inside the cuts starts and its mass."""
        inside = self._holds(self._on_lines(across[:, None], _NODES))
        starts, ends = (np.tile(each, (len(across), 1)) for each in (_NODES[:-1], _NODES[1:]))
        line, cell = np.nonzero(inside[:, 1:] != inside[:, :-1])
        leaves = inside[line, cell]
        good = _NODES[cell + ~leaves]
        step = _NODES[cell + leaves] - good
        for _ in range(_ROUNDS if len(line) else 0):
            step = step / _PARTS
            shares = good[:, None] + step[:, None] * np.arange(1, _PARTS)
            holds = self._holds(self._on_lines(across[line, None], shares))
            good = good + step * np.cumprod(holds, axis=1).sum(axis=1)
        ends[line[leaves], cell[leaves]] = good[leaves]
        starts[line[~leaves], cell[~leaves]] = good[~leaves]
        return starts, (ends - starts) * (inside[:, 1:] | inside[:, :-1])
