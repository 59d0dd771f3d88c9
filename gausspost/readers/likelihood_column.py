"""A last column of ln L in a table with no names, as in MultiNest's post_equal_weights.dat."""

import numpy as np

from ..errors import option
from ..numerics.arrays import Array
from .lost_priors import LIKELIHOOD_ALONE
from .run import Formula, Notes, Options, Run

_FEWEST_ROWS = 100
_ROWS = 3000


def find_log_like(run: Run, options: Options, notes: Notes, is_file: bool) -> None:
    """Take the last column as ln L if it behaves so, and warn where that is not certain."""
    told = options.format or options.log_post is not None or options.weights is not None
    if told or run.named or len(run.names) < 2:
        return
    name, source = run.names[-1], run.origin.source
    is_stated = "post_equal_weights" in source
    share, is_sorted = (1.0, False) if is_stated else _evidence(run)
    is_certain = share > 0.99 or (is_sorted and share > 0.2)
    if is_certain or (is_file and share > 0.85):
        run.bookkeeping.add(name)
        run.log_post = Formula.linear(len(run.names) - 1)
        run.state(log_post_lacks=LIKELIHOOD_ALONE, log_post_is_likelihood=True)
        text = (
            f"took the last column of {source} for ln L, as MultiNest writes it; if it is a "
            f"parameter, pass {option('format', 'table')}"
        )
        notes.add(text) if is_certain and is_file else notes.doubt("ambiguous-column", text)
    elif is_file and (is_sorted or share > 0.35):
        notes.doubt(
            "ambiguous-column",
            f"the last column of {source} {'is sorted' if is_sorted else 'follows the density'}, "
            f"as ln L would, but was taken for a parameter; pass {option('log_post', name)} if it "
            f"is ln L, and {option('format', 'table')} if it is not",
        )


def _evidence(run: Run) -> tuple[float, bool]:
    """The share of the last column's variance that a density explains, and whether it is sorted.

    The share is 0 for a column that has not the shape or the size of a ln L.
    """
    last = run.whole(run.names[-1:], _ROWS)[:, 0]
    rows = np.flatnonzero(np.isfinite(last))
    if len(rows) < _FEWEST_ROWS or len(np.unique(last[rows])) < 0.1 * len(rows):
        return 0.0, False
    steps = np.diff(last[rows])
    is_sorted = bool((steps >= 0).all() or (steps <= 0).all())
    rows = rows if is_sorted else rows[len(rows) // 4 :]  # without a burn-in
    # ln L has a ceiling and a long tail below it, and a variance of about half the dimension.
    with np.errstate(all="ignore"):
        y = last[rows] - last[rows].mean()
        if not 0.1 < y.var() < 1.5 * len(run.names[1:]) or (y**3).mean() > -0.2 * y.std() ** 3:
            return 0.0, is_sorted
        x = run.whole(run.names[:-1], _ROWS)[rows]
        if not (x := x[:, np.isfinite(x).all(axis=0) & (np.ptp(x, axis=0) > 0)]).size:
            return 0.0, is_sorted
    scores = _normal_scores(x)
    if len(np.unique(scores[:, 0])) < 0.1 * len(x):  # a grid
        return 0.0, is_sorted
    axes, strengths, _ = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)
    z = axes[:, strengths > 1e-6 * strengths[0]] * np.sqrt(len(x))
    if np.corrcoef(y, -(z**2).sum(axis=1))[0, 1] < 0.3:
        # Separate modes are not densest at their common centre, but still where L is high.
        return 0.3 * (is_sorted and _crowds_at_the_top(z, y)), is_sorted
    return max(_explained(each, y) for each in (scores, (x - x.mean(0)) / x.std(0))), is_sorted


def _normal_scores(x: Array) -> Array:
    from scipy.special import ndtri

    ranks = np.column_stack([np.sort(column).searchsorted(column) for column in x.T])
    return ndtri((ranks + 0.5) / len(x))


def _explained(x: Array, y: Array) -> float:
    """The share of y's variance that a quadratic in x explains, allowing for its many terms."""
    first, second = np.triu_indices(x.shape[1])
    if 3 * len(first) > len(x):
        return float(np.corrcoef(y, ((x @ np.linalg.pinv(np.cov(x.T))) * x).sum(axis=1))[0, 1] ** 2)
    design = np.c_[np.ones(len(x)), x, x[:, first] * x[:, second]]
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    return float(1 - residuals @ residuals / (len(y) - design.shape[1]) / y.var())


def _crowds_at_the_top(z: Array, y: Array) -> bool:
    """Whether the rows of highest y lie closer to their neighbours than those of lowest y."""
    from scipy.spatial import KDTree

    z, first = np.unique(z, axis=0, return_index=True)
    gaps = KDTree(z).query(z, 6)[0][:, -1]
    return bool(np.corrcoef(y[first], np.log(gaps))[0, 1] < -0.4)
