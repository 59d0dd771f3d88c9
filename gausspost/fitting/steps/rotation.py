"""Adding a linear map to a prefix. Truncated coordinates are left as they are."""

import numpy as np

from ...density.maps import Linear
from ...numerics.arrays import Array
from ...numerics.optimiser import minimise
from .. import settings
from .prefix import FlowPrefix


def add_principal_axes(prefix: FlowPrefix) -> FlowPrefix:
    """The paper's step between passes: centre, rescale, and turn to the principal axes."""
    prefix = prefix.standardised()
    free = np.flatnonzero(~prefix.truncated)
    if len(free) < 2:
        return prefix
    covariance = np.cov(prefix.y[free], aweights=prefix.rows.weights, ddof=0)
    spreads = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    return _turned(prefix, free, (axes / np.sqrt(variances)).T / spreads)


def add_ridge_axes(prefix: FlowPrefix) -> FlowPrefix | None:
    """Whiten, and turn so that each curved ridge lies in the plane of two axes; None if none.

    The chord of a ridge is the direction whose square best predicts another direction, its sagitta.
    """
    prefix = prefix.standardised()
    free, few = np.flatnonzero(~prefix.truncated), prefix.thinned(settings.RIDGE_ROWS)
    if len(free) < 2:
        return None
    weights = few.rows.weights
    centred = few.y[free] - (few.y[free] @ weights)[:, None]
    variances, axes = np.linalg.eigh((centred * weights) @ centred.T)
    remaining = (axes / np.sqrt(variances)).T
    found: list[Array] = []
    while len(remaining) > 1 and len(found) < settings.MOST_RIDGE_AXES:
        direction, explained = _best_chord(remaining @ centred, weights)
        if explained * few.rows.effective_size < 4 * len(remaining) + 10:
            break
        chord, remaining = _split(remaining, direction)
        bulge = remaining @ (centred @ (weights * (chord @ centred) ** 2))
        sagitta, remaining = _split(remaining, bulge / np.linalg.norm(bulge))
        found += [chord, sagitta]
    return _turned(prefix, free, np.vstack([*found, *remaining])) if found else None


def _best_chord(z: Array, weights: Array) -> tuple[Array, float]:
    """The unit vector whose square explains most variance across it, and that variance."""

    def loss(vector: Array) -> tuple[float, Array]:
        length = np.linalg.norm(vector)
        unit = vector / length
        along = unit @ z
        squares = weights * along * along
        moments = z @ squares
        skew = moments @ unit
        across = moments - skew * unit
        spread = squares @ (along * along) - 1 - skew**2
        explained = across @ across / spread
        by_across = 4 * z @ (weights * along * (moments @ z)) - 6 * skew * moments
        by_spread = 4 * z @ (squares * along) - 6 * skew * moments
        gradient = (by_across - explained * by_spread) / spread
        return -float(explained), (unit * (gradient @ unit) - gradient) / length

    # Starts that turn with the samples: the axes of the fourth moments, and their bisectors.
    axes = np.linalg.eigh((z * (weights * np.einsum("dn,dn->n", z, z))) @ z.T)[1].T[-12:]
    starts = [*axes, *(axes[1:] + axes[:-1]), *(axes[1:] - axes[:-1])]
    starts = sorted((s / np.linalg.norm(s) for s in starts), key=lambda start: loss(start)[0])[:3]
    best = min((minimise(loss, s, 1e-4, 30) for s in starts), key=lambda found: found.value)
    return best.point / np.linalg.norm(best.point), -best.value


def _split(basis: Array, direction: Array) -> tuple[Array, Array]:
    """That combination of the basis, and a basis of what is orthogonal to it."""
    return direction @ basis, np.linalg.svd(direction[None])[2][1:] @ basis


def _turned(prefix: FlowPrefix, free: np.ndarray, block: Array) -> FlowPrefix:
    # The sign of an eigenvector is arbitrary; point each axis along its skew.
    z = block @ prefix.y[free]
    block = block * np.where((z * z * z) @ prefix.rows.weights < 0, -1.0, 1.0)[:, None]
    matrix = np.eye(len(prefix.y))
    matrix[np.ix_(free, free)] = block
    return prefix.then(Linear(matrix))
