"""Signs, in the rows alone, that a nested run stopped before it reached the peak."""

import numpy as np

from ..numerics.arrays import Array
from .draws import Draws
from .run import Notes

MOST_MISSING = 0.05
"""The share of the posterior that a finished run may leave to its last point, or beyond it."""
_ROWS = 3000


def doubt_unfinished(notes: Notes, source: str, sign: str) -> None:
    notes.doubt(
        "unfinished-run",
        f"{source} seems to have stopped short of the peak: {sign}. Its samples are then too "
        "wide; let the run finish",
    )


def check_peak_is_reached(draws: Draws, source: str, notes: Notes) -> None:
    if draws.log_post is None or len(draws.weights) < 100:
        return
    weights = draws.weights / draws.weights.sum()
    if (share := weights[draws.log_post.argmax()]) > MOST_MISSING and share == weights.max():
        doubt_unfinished(notes, source, f"its best point alone has {share:.0%} of the weight")
    elif (share := _mass_of_hole(draws.samples, weights, draws.log_post)) > MOST_MISSING:
        doubt_unfinished(notes, source, f"it has no point in the top {share:.0%} of the posterior")


def _mass_of_hole(x: Array, weights: Array, log_post: Array) -> float:
    """The mass above the best row, if ln P is a quadratic whose peak the rows surround."""
    from scipy.special import gammainc

    rows = np.unique(np.cumsum(weights).searchsorted((np.arange(_ROWS) + 0.5) / _ROWS))
    d, y = x.shape[1], log_post[rows] - log_post.max()
    if len(rows) < 50 + 2 * d * (d + 3) or not (spread := x[rows].std(axis=0)).all() or not y.std():
        return 0.0
    z = (x[rows] - x[rows].mean(axis=0)) / spread
    first, second = np.triu_indices(d)
    design = np.c_[np.ones(len(z)), z, z[:, first] * z[:, second]]
    terms = np.linalg.lstsq(design, y)[0]
    curvature = np.zeros((d, d))
    curvature[first, second] = -terms[1 + d :]
    curvature += curvature.T.copy()
    misfit = (y - design @ terms).std()
    if misfit > 0.1 * y.std() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return 0.0
    peak = np.linalg.solve(curvature, terms[1 : 1 + d])
    # A peak beyond a bound, or one that derived columns leave undetermined, is no hole.
    if peak @ np.linalg.pinv(np.atleast_2d(np.cov(z.T))) @ peak > 0.5:
        return 0.0
    gap = terms[0] + terms[1 : 1 + d] @ peak / 2 - 3 * misfit
    mass = float(gammainc(d / 2, max(gap, 0)))
    return mass if mass > 10 / len(rows) else 0.0
